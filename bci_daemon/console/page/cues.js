// A sitting under way. The page that started or resumed it confirms each cue; others only watch.

import { $, ARROW_KEYS, minutes, sentence } from "./dom.js";
import { flashes } from "./flashes.js";
import { flicker } from "./flicker.js";
import { drawHead, judgeElectrodes } from "./head.js";
import { daemon } from "./daemon.js";
import { lights, nextFrame } from "./lights.js";
import { agree, refuse } from "./notices.js";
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
const hasKeys = (plan) => plan.stimulus === "flashes" && plan.shows_lights;

/** Asks for whatever must be agreed to, then starts. `asked` has the fields of a request to start. */
export async function begin(asked) {
  const request = { ...asked, refresh_hz: 60 }; // stands in until the display has been timed
  const plan = await order("preview", request);
  if (plan.consent_text && !(await agree(`Consent of ${plan.person}`, plan.consent_text, "I agree"))) return;
  const lightsAllowed = Boolean(plan.flicker_warning) && (await lights.allow(plan.person));
  if (lightsAllowed && hasKeys(plan)) flashes.check();
  if (lightsAllowed) request.refresh_hz = lights.refreshHz;
  else if (plan.flicker_warning && plan.goal !== "search") return; // a search goes on without them
  [confirmed, halted] = [null, false];
  await order("start", { ...request, consent: Boolean(plan.consent_text), flicker_accepted: lightsAllowed });
  stage.fillScreen();
}

async function resume() {
  const { plan } = daemon.state.calibration;
  if (plan.shows_lights && !plan.leds && !(await lights.allow(plan.person))) return;
  if (flickers(plan)) flicker.check(plan.flicker_hz);
  if (hasKeys(plan)) flashes.check();
  stage.fillScreen();
  await order("resume", { refresh_hz: lights.refreshHz });
}

const BUTTONS = {
  resume: ["Resume", () => resume().catch(refuse)],
  reset: ["Reset", () => daemon.ask("reset").catch(refuse)],
  pause: ["Pause", () => give("pause"), "stops"],
  repeat: ["Repeat this trial", () => give("spoil")],
  finish: ["Finish and train", () => give("finish")],
  skip: ["Next way", () => give("skip")],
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
  if (!view?.plan || $("stage").hidden || event.repeat) return;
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
  if (cue && (flickers(plan) || hasKeys(plan)) && !lights.allowed && !halted) haltSitting("the lights were stopped");
  const isLit = cue && presenting(view);
  if (hasKeys(plan)) stage.showKeys(isLit ? Object.keys(plan.words) : [], cue?.command);
  else stage.showLamps(isLit && flickers(plan) ? Object.entries(plan.flicker_hz) : [], cue?.command);
  const left = view.remaining_s ? `about ${minutes(view.remaining_s)} left` : "";
  const spoiled = view.spoiled ? `${view.spoiled} spoiled` : "";
  const count = [`${view.kept} of ${plan.trials} trials`, spoiled, left, plan.simulated && "simulated EEG"];
  stage.show({
    ...(cue ? cueScene(view) : standstillScene(state)),
    count: count.filter(Boolean).join(" · "),
    progress: view.kept / (plan.trials || 1),
  });
  $("feedback").hidden = (cue?.bar ?? null) === null;
  $("feedback").value = cue?.bar ?? 0;
  if (!cue) confirmed = null;
  else if (presenting(view) && !halted) present(view);
}

function endings({ plan, kept, cue }) {
  if (plan.goal === "check") return [BUTTONS.quit];
  const isSearch = plan.goal === "search";
  return [isSearch && BUTTONS.skip, (cue || kept || isSearch) && BUTTONS.finish, !cue && BUTTONS.quit].filter(Boolean);
}

function cueScene(view) {
  const { cue, plan } = view;
  const text = (cue.picture === "triangle" && TRIANGLES[cue.command]) || cue.word || SIGNS[cue.picture];
  const choices = Object.entries(plan.words).map(([command, word]) => [word, () => give("answer", { command })]);
  const answers = cue.picture === "question" ? choices : [["Continue", () => give("press")]];
  return {
    text,
    picture: cue.picture,
    hint: cue.hint,
    answers: cue.keyed ? answers : [],
    buttons: [BUTTONS.pause, BUTTONS.repeat, ...endings(view)],
    cueing: true,
  };
}

function standstillScene(state) {
  const view = state.calibration;
  const { stage: name, note, news, trouble, cure, plan, bad_electrodes: bad } = view;
  const hint = (...lines) => [...news, sentence(note), ...lines].filter(Boolean).join("\n");
  const keeping = view.kept > 0 && plan.goal !== "check" && "If you quit, the trials so far are kept.";
  if (name === "training") return { text: "Training", hint: hint("This takes up to a minute.", keeping), buttons: [BUTTONS.quit] };
  const goOn = plan.shows_lights && state.gate === "stopped" ? BUTTONS.reset : BUTTONS.resume;
  if (name === "paused") return { text: "Paused", hint: hint(keeping), answers: [goOn], buttons: endings(view) };
  drawHead($("stage-head"), judgeElectrodes(state).conditions);
  return {
    text: "Checking the signal",
    hint: hint(sentence(trouble || "the signal is good"), trouble ? sentence(cure) : `Next: ${plan.briefing}`,
      sentence(view.signal_advice ?? "")),
    head: true,
    answers: bad.length ? [[`Go on without ${bad.join(", ")}`, () => give("leave-out")]] : [],
    buttons: [BUTTONS.pause, ...endings(view)],
  };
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
