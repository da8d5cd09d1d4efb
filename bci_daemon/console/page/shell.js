// What every page has: the stop button and the space bar, double clicks, the token, and calls for help.

import { daemon } from "./daemon.js";
import { $, html, setText } from "./dom.js";
import { lights } from "./lights.js";
import { icon } from "./menu.js";
import { refuse } from "./notices.js";
import { phrase } from "./phrases.js";
import { play } from "./sound.js";

const RING_MS = 2000;
const DOUBLE_CLICK_MS = 1000;
const DOUBLE_CLICK_PX = 16;
let ringing = null;
let lastClick = null;

function stop() {
  daemon.stop();
  if (!daemon.state) refuse(new Error(phrase("screen.stop_owed")));
}

/** A space in a text field is a space, but only while nothing can move or flicker. */
function isTyping({ target }) {
  const still = daemon.state ? ["disarmed", "stopped"].includes(daemon.state.gate) : target === $("token");
  return still && !lights.wanted && target.matches("textarea, input:is(:not([type]), [type=text], [type=password])");
}

function spaceBar(event) {
  if (event.key !== " " || isTyping(event)) return;
  event.preventDefault(); // or the button that has the focus, which may be Arm, is pressed as well
  if (event.type === "keydown" && !event.repeat) stop();
}

$("stop").addEventListener("pointerdown", stop); // a finger that slips off makes no click
$("stop").addEventListener("click", stop);
for (const kind of ["keydown", "keyup"]) addEventListener(kind, spaceBar, { capture: true });
daemon.on("error", refuse);

/** A click may put another button under the pointer: Arm for Disarm, or Quit for Finish. */
function dropSecondClick(event) {
  const { detail, timeStamp, x, y } = event;
  if (detail === 0) return; // it came from the keyboard
  const button = event.target.closest("button");
  const first = lastClick;
  lastClick = { timeStamp, x, y, label: button?.textContent };
  if (!button || button.matches("#stop, .stops")) return;
  // An unsteady hand is slower than the browser expects, so time and place count as well.
  const isSwapped = first && first.label !== lastClick.label && timeStamp - first.timeStamp < DOUBLE_CLICK_MS
    && Math.hypot(x - first.x, y - first.y) < DOUBLE_CLICK_PX;
  if (detail === 1 && !isSwapped) return;
  event.preventDefault();
  event.stopPropagation();
}

addEventListener("click", dropSecondClick, { capture: true });

function askForToken(asking) {
  $("token-form").hidden = !asking;
  document.querySelector("main").hidden = asking;
  if (!asking) return;
  $("token-refused").textContent = sessionStorage.token ? "That is not the token." : "";
  $("token").focus();
}

$("token-form").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.token = $("token").value;
  daemon.connect();
});
daemon.on("hello", () => askForToken(false));
daemon.on("refused", (why) => why === "token" && askForToken(true));

$("refusal").before(html("div", { id: "call", role: "alert", hidden: "" },
  icon("help"), html("strong", { id: "call-text" }), html("button", { id: "answer-call" })));

/** A call goes on ringing if the daemon is lost, since that is no answer. */
function showCall(call) {
  $("call").hidden = !call;
  if (!call) return void (ringing = clearInterval(ringing));
  setText($("call-text"), phrase(`call.${call.cause}`));
  setText($("answer-call"), phrase("call.answer"));
  if (ringing) return;
  play("call");
  ringing = setInterval(play, RING_MS, "call");
}

daemon.on("state", ({ call }) => showCall(call));
$("answer-call").addEventListener("click", () => (daemon.state ? daemon.ask("answer").catch(refuse) : showCall(null)));
