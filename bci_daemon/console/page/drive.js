// The Drive view.

import { $, ARROW_KEYS, ARROWS, barRow, html, percent, rebuild, sentence, setBar, setText, withArrow, word } from "./dom.js";
import { flicker } from "./flicker.js";
import { Floor } from "./floor.js";
import { daemon } from "./daemon.js";
import { lights } from "./lights.js";
import { refuse } from "./notices.js";
import { phrase } from "./phrases.js";
import { maySound, play, say } from "./sound.js";
import { stage } from "./stage.js";

const USABLE = { arm: ["disarmed"], disarm: ["armed", "holding"], reset: ["stopped"] };
const [floor, smallFloor] = [new Floor($("map")), new Floor($("stage-map"))];
let [soundWanted, offered] = [true, null];

export const gateName = ({ gate, parked }) => (parked && USABLE.disarm.includes(gate) ? "parked" : gate);
const give = (what, fields) => daemon.ask(what, fields).catch(refuse);
const orderText = ({ command }) => (command === "stop" ? "Standing still" : withArrow(command));
const isSwitch = ({ meanings }) => {
  const commands = Object.values(meanings);
  return commands.includes("select") && !commands.some((command) => command in ARROWS);
};

for (const operation of Object.keys(USABLE)) {
  $(operation).addEventListener("click", () => $(operation).ariaDisabled === "true" || give(operation));
}
$("practise").addEventListener("click", () => give("practice", { on: true }));
$("leave-course").addEventListener("click", () => give("practice", { on: false }));
$("show-lights").addEventListener("click", () => showLights().catch(refuse));
$("sound").addEventListener("click", () => (soundWanted = $("sound").ariaPressed !== "true"));

export const drive = {
  halt: stage.close,

  key(event) {
    const state = daemon.state;
    if (!state?.thinking || !(event.key in ARROW_KEYS)) return;
    event.preventDefault();
    const wanted = isSwitch(state) ? "select" : ARROW_KEYS[event.key];
    const thought = Object.keys(state.meanings).find((name) => state.meanings[name] === wanted);
    if (thought && !event.repeat) give("think", { word: thought });
  },

  /** In every view, since the driver goes by it while the operator looks elsewhere. */
  announce({ parked, language, driver: { offer } }) {
    if (offer && offer !== offered && soundWanted && !parked) {
      play(offer);
      say(phrase(`item.${offer}`, "", language), false, language);
    }
    offered = offer;
  },

  render(state) {
    drawGate(state);
    drawEvidence(state);
    drawMenu(state);
    drawThoughts(state);
    drawCar(state);
    if (lights.allowed) drawAmongLights(state);
  },
};

function drawGate(state) {
  setText($("drive-gate"), gateName(state));
  setText($("drive-reason"), sentence(state.reason) || "Votes drive the car.");
  setText($("order"), orderText(state));
  for (const [operation, gates] of Object.entries(USABLE)) {
    $(operation).ariaDisabled = String(!gates.includes(state.gate));
  }
  $("show-lights").hidden = !drawsLights(state);
}

function drawEvidence({ meanings, evidence, intent, model, headset }) {
  const names = Object.keys(meanings);
  const row = (name) => {
    const meaning = meanings[name] !== name && html("span", { class: "quiet" }, ` ${meanings[name]}`);
    return barRow(name, `${ARROWS[meanings[name]] ?? ""} `, word(name), meaning);
  };
  rebuild($("evidence"), meanings, () => names.map(row));
  names.forEach((name, index) => {
    const share = evidence[name];
    const bar = setBar($("evidence").children[index], share, share === undefined ? "–" : percent(share));
    bar.className = meanings[name] === "rest" ? "resting" : meanings[name] === intent ? "winning" : "";
  });
  const absent = model && !headset.connected ? "Waiting for the headset." : "There is no model yet. Calibrate to make one.";
  setText($("evidence-note"), names.length ? "A command wins the vote when its bar is full." : absent);
  setText($("model"), model ? `${model.paradigm} model, ${model.fit ? "fit" : "NOT FIT"}` : "");
  $("model").className = model?.fit ? "quiet" : "warn";
}

function drawMenu({ driver: { tiles, offer } }) {
  const chip = ({ name, word: thought }) =>
    html("li", { "aria-current": name === offer, class: thought ? "" : "waiting" },
      ARROWS[name] ? withArrow(name) : phrase(`item.${name}`),
      thought && thought !== name && name !== offer && html("span", { class: "quiet" }, " by ", word(thought)));
  rebuild($("offers"), [tiles.map((tile) => [tile.name, tile.word]), offer], () => tiles.map(chip));
  setText($("offer"), offer ? phrase(`item.${offer}`) : "");
  const sounding = soundWanted && maySound();
  $("sound").ariaPressed = String(sounding);
  setText($("sound"), sounding ? "Offers: sound on" : "Offers: sound off");
}

function drawThoughts({ thinking, meanings }) {
  const names = Object.keys(meanings).filter((name) => name !== "rest");
  $("thoughts-box").hidden = !thinking || !names.length;
  rebuild($("thoughts"), names, () =>
    names.map((name) => html("button", { click: () => give("think", { word: name }) }, word(name))));
  names.forEach((name, index) => ($("thoughts").children[index].ariaPressed = String(name === thinking)));
}

function drawCar({ pose, practice, ranges, car }) {
  $("map").hidden = !(pose || ranges);
  $("practice-buttons").hidden = !pose;
  $("real-car").hidden = Boolean(pose);
  $("score").hidden = $("leave-course").hidden = !practice;
  const title = practice ? (practice.finished ? "Course finished" : "Practice course") : "Simulated car";
  setText($("map-title"), pose ? title : "Real car");
  setText($("practise"), practice ? "Start again" : "Practice course");
  const facts = [car.device, car.connected ? "connected" : "not connected", car.obstacle && "an obstacle is ahead"];
  setText($("real-car"), `${facts.filter(Boolean).join(", ")}. Keep it in sight: there is no map of a real car.`);
  if (pose || ranges) floor.draw(pose, practice, ranges);
  if (!practice) return;
  setText($("time"), `${practice.elapsed_s.toFixed(1)} s`);
  setText($("flags"), `${practice.flags_reached} of ${practice.flags.length}`);
  setText($("collisions"), String(practice.collisions));
}

// In guided steering a light's meaning changes with the menu, which only the driver's screen shows.
const drawsLights = (state) => state.lights.stimulus === "flicker" && !state.guided;

const lampsOf = ({ flicker_hz: byWord, meanings }) =>
  Object.entries(byWord).map(([name, hz]) => [meanings[name] ?? name, hz]).filter(([command]) => command !== "rest");

async function showLights() {
  if (!(await lights.allow())) return;
  flicker.check(daemon.state.flicker_hz);
  stage.fillScreen();
}

function drawAmongLights(state) {
  if (!drawsLights(state) || !flicker.fits(state.flicker_hz)) return lights.end("the model was changed");
  if (!state.lights.accepted) return lights.end("the person was changed");
  const toggle = state.gate === "disarmed" ? ["Arm", () => give("arm")] : ["Disarm", () => give("disarm"), "stops"];
  stage.show({
    text: state.offer ? `${withArrow(state.offer)}?` : orderText(state),
    count: [state.reason, ...state.warnings].map(sentence).join(" "),
    buttons: [toggle, ["Hide the lights", stage.close, "stops"]],
    cueing: true,
    map: Boolean(state.pose),
  });
  // As on the driver's screen, trouble puts them out, so that a clench is a way to end them.
  stage.showLamps(state.headset.trouble ? [] : lampsOf(state), state.intent);
  if (state.pose) smallFloor.draw(state.pose, state.practice, state.ranges);
}
