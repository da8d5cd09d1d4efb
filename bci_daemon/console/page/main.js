// The header, the stop button, and which view is on show.

import { calibrate } from "./calibrate.js";
import { $, html, rebuild, sentence, setText } from "./dom.js";
import { drive } from "./drive.js";
import { daemon } from "./daemon.js";
import { lights } from "./lights.js";
import { refuse } from "./notices.js";
import { signal } from "./signal.js";
import { stage } from "./stage.js";

// A view may have show(), hide(), render(state), halt(reason) and key(event).
const VIEWS = { signal, calibrate, drive };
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
  setText($("gate"), state.gate);
  setText($("reason"), sentence(state.reason));
  rebuild($("warnings"), state.warnings, () => state.warnings.map((w) => html("li", {}, sentence(w))));
  view.render(state);
  drive.announce(state);
}

function showLoss(loss) {
  $("lost").hidden = !loss;
  document.body.classList.toggle("offline", Boolean(loss));
  document.title = loss ? "LOST · bci console" : "bci console";
  if (!loss) return;
  setText($("lost-title"), loss[0]);
  setText($("lost-detail"), loss[1]);
  delete document.body.dataset.gate;
  setText($("gate"), "unknown");
  setText($("reason"), "");
  halt("the page lost the daemon");
  stage.close();
}

function askForToken() {
  showLoss(null);
  $("token-refused").textContent = sessionStorage.token ? "That is not the token." : "";
  $("token-form").hidden = false;
  document.querySelector("main").hidden = true;
  $("token").focus();
}

function stop() {
  daemon.stop();
  if (!daemon.state) refuse(new Error("STOP has not reached the car. It will once the daemon is back."));
  halt("STOP was pressed");
}

/** A space in a text field is a space, but only while nothing can move or flicker. */
function isTyping({ target }) {
  const still = daemon.state ? ["disarmed", "stopped"].includes(daemon.state.gate) : target === $("token");
  return still && !lights.wanted && target.matches("textarea, input:is(:not([type]), [type=text], [type=password])");
}

function keyDown(event) {
  if (event.key === " " && !isTyping(event)) {
    event.preventDefault();
    if (!event.repeat) stop();
  } else if (!(event.ctrlKey || event.metaKey || event.altKey) && $("agreement").hidden) {
    view.key?.(event);
  }
}

$("stop").addEventListener("pointerdown", stop); // a finger that slips off makes no click
$("stop").addEventListener("click", stop);
addEventListener("keydown", keyDown, { capture: true });
// Or the button that has the focus, which may be Arm, would be pressed as well.
addEventListener("keyup", (event) => event.key === " " && !isTyping(event) && event.preventDefault(), { capture: true });
addEventListener("hashchange", route);
document.addEventListener("visibilitychange", () => document.hidden && halt("the page was hidden"));
$("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.token = $("token").value;
  daemon.connect();
});

daemon.on("hello", () => {
  $("token-form").hidden = true;
  document.querySelector("main").hidden = false;
  view.show?.();
});
lights.onEnd(halt);
daemon.on("error", refuse);
daemon.on("state", render);
daemon.on("lost", () => showLoss(LOST));
daemon.on("refused", (why) => (why === "token" ? askForToken() : showLoss(CROWDED)));
route();
daemon.start();
