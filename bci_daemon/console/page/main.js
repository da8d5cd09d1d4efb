// The helper's page: its header, and which view is on show.

import { calibrate } from "./calibrate.js";
import { $, html, rebuild, sentence, setText } from "./dom.js";
import { drive, gateName } from "./drive.js";
import { daemon } from "./daemon.js";
import { lights } from "./lights.js";
import { drawDriver, people } from "./people.js";
import "./shell.js";
import { signal } from "./signal.js";
import { maySound } from "./sound.js";
import { stage } from "./stage.js";

// A view is a script here, and a section and a link of that name in index.html.
// It has render(state), and may have show(), hide(), halt(reason) and key(event).
const VIEWS = { signal, calibrate, drive, people };
const LOST = [
  "The daemon is lost.",
  "Nothing here is live, and STOP cannot reach the car: use the button on the car. Reconnecting…",
];
const CROWDED = ["Too many pages are open.", "Close another; until then STOP does not work here."];
let view = null;
let stopsSeen = Infinity;

/** Ends the lights, and lets the view pause what it is showing. */
function halt(reason) {
  lights.end();
  view.halt?.(reason);
}

function route() {
  const asked = location.hash.slice(1);
  const name = Object.hasOwn(VIEWS, asked) ? asked : "signal";
  if (view) halt("the page was left");
  view?.hide?.();
  stage.close();
  view = VIEWS[name];
  for (const anchor of document.querySelectorAll("nav a")) {
    const current = anchor.hash === `#${name}`;
    $(anchor.hash.slice(1)).hidden = !current;
    anchor.ariaCurrent = current ? "page" : null;
  }
  document.querySelector("main").scrollTo(0, 0);
  view.show?.();
  if (daemon.state) render(daemon.state);
}

function render(state) {
  showLoss(null);
  if (state.lights.stops > stopsSeen) halt("STOP was pressed");
  stopsSeen = state.lights.stops;
  document.body.dataset.gate = state.gate;
  setText($("gate"), gateName(state));
  setText($("reason"), sentence(state.reason));
  drawDriver(state);
  rebuild($("warnings"), state.warnings, () => state.warnings.map((w) => html("li", {}, sentence(w))));
  $("silent").hidden = maySound();
  view.render(state);
  drive.announce(state);
}

function showLoss(loss) {
  $("lost").hidden = !loss;
  document.body.classList.toggle("offline", Boolean(loss));
  // Of a tab in the background, which may not be allowed to ring, only the title shows.
  document.title = `${loss ? "LOST · " : daemon.state?.call ? "HELP · " : ""}bci console`;
  if (!loss) return;
  setText($("lost-title"), loss[0]);
  setText($("lost-detail"), loss[1]);
  delete document.body.dataset.gate;
  setText($("gate"), "unknown");
  setText($("reason"), "");
  halt("the page lost the daemon");
  stage.close();
}

function keyDown(event) {
  if (!(event.ctrlKey || event.metaKey || event.altKey) && $("agreement").hidden) view.key?.(event);
}

addEventListener("keydown", keyDown, { capture: true });
addEventListener("hashchange", route);
document.addEventListener("visibilitychange", () => document.hidden && halt("the page was hidden"));
lights.onEnd(halt);
daemon.on("stopping", () => halt("STOP was pressed"));
daemon.on("hello", () => view.show?.());
daemon.on("state", render);
daemon.on("lost", () => showLoss(LOST));
daemon.on("refused", (why) => showLoss(why === "token" ? null : CROWDED));
route();
daemon.start();
