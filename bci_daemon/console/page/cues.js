// A sitting under way. The page that started or resumed it confirms each cue; others only watch.

import { $, ARROW_KEYS, minutes, sentence } from "./dom.js";
import { flicker } from "./flicker.js";
import { drawHead, judgeElectrodes } from "./head.js";
import { daemon } from "./daemon.js";
import { lights, nextFrame } from "./lights.js";
import { refuse } from "./notices.js";
import { play, say } from "./sound.js";
import { stage } from "./stage.js";

const TRIANGLES = { forward: "▲", backward: "▼", left: "◀\uFE0E", right: "▶\uFE0E" };
const SIGNS = { rest: "Rest", wait: "…", circle: "●", "blue-circle": "●", question: "?" };
const MOST_DROPPED = 0.1; // of a trial's frames
const FRAMES_TO_JUDGE = 120;
let confirmed = null; // the last screen
let halted = false; // a pause is on its way, and the lights must not wait for it
let framesAtCue = null;

export const order = (action, fields = {}) => daemon.ask("calibration", { order: { action, ...fields } });
const give = (action, fields) => order(action, fields).catch(refuse);
const presenting = (view) => view?.presenter === daemon.hello?.client;
const flickers = (plan) => Object.keys(plan.flicker_hz).length > 0 && !plan.leds;

async function resume() {
  const { plan } = daemon.state.calibration;
  if (flickers(plan)) {
    if (!(await lights.allow(plan.person))) return;
    flicker.check(plan.flicker_hz);
  }
  stage.fillScreen();
  await order("resume", { refresh_hz: lights.refreshHz });
}

const BUTTONS = {
  resume: ["Resume", () => resume().catch(refuse)],
  reset: ["Reset", () => daemon.ask("reset").catch(refuse)],
  pause: ["Pause", () => give("pause")],
  repeat: ["Repeat this trial", () => give("spoil")],
  finish: ["Finish and train", () => give("finish")],
  quit: ["Quit", () => give("abandon")],
};

export function haltSitting(reason) {
  const view = daemon.state?.calibration;
  if (view && !(presenting(view) && ["checking", "running"].includes(view.stage))) return;
  halted = true;
  daemon.send("calibration", { order: { action: "pause", reason } });
}

export function sittingKey(event) {
  const view = daemon.state?.calibration;
  if (!view || $("stage").hidden || event.repeat) return;
  const command = ARROW_KEYS[event.key];
  if (event.key === "Enter" && !event.target.closest("button, a")) give("press");
  else if (command && view.plan.words[command]) give("answer", { command });
  else if (event.key === "r") give("spoil");
  else if (event.key === "p" && view.stage === "paused") BUTTONS.resume[1]();
  else if (event.key === "p" || event.key === "Escape") give("pause");
}

export function drawSitting(state) {
  const view = state.calibration;
  const { plan, cue } = view;
  if (view.stage !== "running" && view.stage !== "checking") halted = false;
  // A sitting whose lights ended before it had begun would record cues with nothing to look at.
  if (cue && flickers(plan) && !lights.allowed && !halted) haltSitting("the lights were stopped");
  stage.showLamps(cue && presenting(view) && flickers(plan) ? Object.entries(plan.flicker_hz) : [], cue?.command);
  const left = view.remaining_s ? `about ${minutes(view.remaining_s)} left` : "";
  const spoiled = view.spoiled ? `${view.spoiled} spoiled` : "";
  const count = [`${view.kept} of ${plan.trials} trials`, spoiled, left, plan.simulated && "simulated EEG"];
  stage.show({
    ...(cue ? cueScene(view) : standstillScene(state)),
    count: count.filter(Boolean).join(" · "),
    progress: view.kept / plan.trials,
  });
  if (!cue) confirmed = null;
  else if (presenting(view) && !halted) present(view);
}

export function forgetSitting() {
  [confirmed, halted] = [null, false];
}

function cueScene({ cue, plan }) {
  const text = (cue.picture === "triangle" && TRIANGLES[cue.command]) || cue.word || SIGNS[cue.picture];
  const choices = Object.entries(plan.words).map(([command, word]) => [word, () => give("answer", { command })]);
  const answers = cue.picture === "question" ? choices : [["Continue", () => give("press")]];
  return {
    text,
    picture: cue.picture,
    hint: cue.hint,
    answers: cue.keyed ? answers : [],
    buttons: [BUTTONS.pause, BUTTONS.repeat, BUTTONS.finish],
    cueing: true,
  };
}

function standstillScene(state) {
  const { stage: name, note, trouble, advice, plan, kept } = state.calibration;
  const buttons = kept ? [BUTTONS.finish, BUTTONS.quit] : [BUTTONS.quit];
  if (name === "training") return { text: "Training", hint: "This takes up to a minute.", buttons: [BUTTONS.quit] };
  const goOn = flickers(plan) && state.gate === "stopped" ? BUTTONS.reset : BUTTONS.resume;
  if (name === "paused") return { text: "Paused", hint: sentence(note), answers: [goOn], buttons };
  drawHead($("stage-head"), judgeElectrodes(state).conditions);
  const lines = [sentence(note), sentence(trouble || "the signal is good"), ...advice, trouble ? "" : `Next: ${plan.briefing}`];
  return { text: "Checking the signal", hint: lines.filter(Boolean).join("\n"), head: true, buttons: [BUTTONS.pause, ...buttons] };
}

async function present({ cue, plan }) {
  if (cue.screen === confirmed) return void (cue.action && !plan.simulated && judgeFrames());
  confirmed = cue.screen;
  framesAtCue = flicker.clock && { ...flicker.clock };
  play(cue.tone);
  say(cue.speech);
  await nextFrame(); // the frame that draws the cue
  await nextFrame(); // and now it is on the glass
  daemon.send("calibration", { order: { action: "shown", screen: cue.screen } });
}

function judgeFrames() {
  if (!flicker.clock || !framesAtCue) return;
  const [shown, dropped] = ["shown", "dropped"].map((key) => flicker.clock[key] - framesAtCue[key]);
  if (dropped > MOST_DROPPED * Math.max(shown + dropped, FRAMES_TO_JUDGE)) {
    framesAtCue = null;
    give("spoil", { reason: `the display dropped ${dropped} frames` });
  }
}
