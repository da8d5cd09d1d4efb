// The driver's screen. Nothing on it needs a hand, once a helper has opened it.

import { daemon } from "./daemon.js";
import { $, html, rebuild, setText } from "./dom.js";
import { flashes } from "./flashes.js";
import { flicker } from "./flicker.js";
import { Floor } from "./floor.js";
import { lights } from "./lights.js";
import { drawMenu } from "./menu.js";
import { refuse, withdrawQuestion } from "./notices.js";
import { LANGUAGES, phrase } from "./phrases.js";
import "./shell.js";
import { maySound, play, say, voice } from "./sound.js";

// By the paradigm's stimulus: `glow(tile)` makes a tile's light, `fits(state)` says whether this
// display will do, and `unfit` is the phrase if not. `run(state)` is called for each state while the
// lights are allowed, and may return a phrase that takes the menu's place.
const STIMULI = {
  flicker: {
    glow: (tile) => tile.flicker_hz && flicker.glow(tile.flicker_hz),
    fits: (state) => flicker.fits(state.flicker_hz),
    unfit: "screen.slow",
    run: flicker.start,
  },
  flashes: {
    glow: (tile) => tile.flashes_as && flashes.glow(tile.flashes_as),
    fits: flashes.fits,
    unfit: "screen.untimed",
    run(state) {
      flashes.start();
      return flashes.areElsewhere(state) ? "screen.elsewhere" : null;
    },
  },
};
const NO_MENU = { tiles: [], steps_needed: 0 };
const BRIEF_MS = 3000;
const RETIME_MS = 5000; // a display that was too slow may only have been busy
const LOST_SPOKEN_MS = 5000; // a restart is over sooner

const floor = new Floor($("surroundings"), true);
const asked = new URLSearchParams(location.search).get("lang");
let language = Object.hasOwn(LANGUAGES, asked) ? asked : null; // null follows the config
let known = null; // the last state, which outlasts a loss of the daemon
let spoken = null; // the count of the last utterance
let ownFault = null; // the phrase for what is wrong with this screen, once that has been said
let lastMenu = null;
let warned = false;
let tooSlowAt = -Infinity;
let wakeLock = null;
let lostTimer = null;

function render(state) {
  known = state;
  lostTimer = clearTimeout(lostTimer);
  setLanguage(language ?? state.language);
  const stimulus = STIMULI[state.lights.stimulus];
  const withoutLights = runLights(state, stimulus);
  const view = withoutLights && state.driver.tiles.length ? { ...NO_MENU, headline: withoutLights } : steadied(state);
  document.body.dataset.gate = state.gate;
  document.body.classList.toggle("parked", state.parked);
  draw(view, state.evidence, stimulus?.glow);
  $("surroundings").hidden = view.steps_needed > 0 || !view.tiles.length || !(state.pose || state.ranges);
  if (!$("surroundings").hidden) floor.draw(state.pose, state.practice, state.ranges);
  drawNotes(state);
  speak(state, view);
}

/** Brief trouble only dims the menu, or the whole screen would jump at every twitch. */
function steadied({ gate, driver: view }) {
  if (view.tiles.length) lastMenu = { view, at: performance.now() };
  if (view.tiles.length || gate !== "holding" || !(performance.now() - lastMenu?.at < BRIEF_MS)) return view;
  const tiles = lastMenu.view.tiles.map((tile) => ({ ...tile, word: null, cue: null, flicker_hz: null, flashes_as: null }));
  return { ...lastMenu.view, headline: view.headline, tiles, offer: null };
}

function draw(view, evidence, glowOf) {
  const [title, advice] = phrase(view.headline).split("\n");
  setText($("headline"), title);
  setText($("advice"), advice ?? "");
  document.body.classList.toggle("no-menu", !view.tiles.length);
  document.body.classList.toggle("pattern", view.steps_needed > 0);
  drawMenu($("menu"), view, evidence, glowOf);
  rebuild($("steps"), [view.steps_done, view.steps_needed], () =>
    Array.from({ length: view.steps_needed }, (_, step) => html("li", { class: step < view.steps_done ? "done" : "" })));
}

function showLoss() {
  delete document.body.dataset.gate;
  $("surroundings").hidden = true;
  $("read-warning").hidden = true;
  putOffWarning();
  // The brake needs EEG, which a headset that sends its own commands does not give.
  const headline = known?.headset.channels?.length ? "screen.lost_with_brake" : "screen.lost";
  draw({ ...NO_MENU, headline });
  spoken = null;
  if (known?.parked) return;
  lostTimer ??= setTimeout(() => tellHeadline(headline), LOST_SPOKEN_MS);
}

/** The lights run while a helper permits driving. Returns a phrase if they ought to and cannot. */
function runLights(state, stimulus) {
  const permitted = ["armed", "holding"].includes(state.gate) && !daemon.owes("stop") && !daemon.owes("disarm");
  const unwarned = Boolean(stimulus) && !state.lights.accepted;
  $("read-warning").hidden = !unwarned;
  if (!unwarned) withdrawQuestion(); // it was accepted on another page
  else if (!warned) lights.warn().catch(refuse);
  warned = unwarned;
  if (!stimulus || unwarned || !permitted) {
    lights.end();
    return unwarned ? "screen.unwarned" : null;
  }
  if (lights.allowed && !stimulus.fits(state)) {
    lights.end();
    tooSlowAt = performance.now();
  }
  if (performance.now() - tooSlowAt < RETIME_MS) return stimulus.unfit;
  if (lights.allowed) return stimulus.run(state);
  if (!lights.wanted) lights.allow().catch(() => {}); // the next state tries again
  return null;
}

/** If the warning is on show, it is taken down, and the next state puts it up afresh. */
function putOffWarning() {
  if ($("agreement").hidden) return;
  withdrawQuestion();
  warned = false;
}

/** Lights that only this page had ended would return by themselves, so the daemon is told. */
function escape() {
  if (!STIMULI[known?.lights.stimulus]) return;
  lights.end();
  daemon.insist("disarm");
}

const isOwnFault = (headline) => headline.startsWith("screen.");

/** The daemon knows nothing of this screen's faults, so the page says when one begins and ends. */
function speak({ speech, parked }, { headline }) {
  const isTiming = lights.wanted && !lights.allowed;
  if ((ownFault || isOwnFault(headline)) && headline !== ownFault && !isTiming && !parked) tellHeadline(headline);
  const isNews = spoken !== null && speech.count !== spoken;
  if (isNews && (speech.urgent || !isOwnFault(headline))) utter(speech);
  spoken = speech.count;
}

function tellHeadline(headline) {
  ownFault = isOwnFault(headline) ? headline : null;
  utter({ phrases: [[headline]], tune: ownFault ? "low" : "high" });
}

function utter({ phrases, tune, urgent }) {
  play(tune);
  say(phrases.map((parts) => phrase(...parts)).join(", ").replaceAll("\n", ". "), urgent);
}

function setLanguage(code) {
  if (document.documentElement.lang === code && $("stop").textContent) return;
  Object.assign(document.documentElement, { lang: code, dir: code === "ar" ? "rtl" : "ltr" });
  for (const element of document.querySelectorAll("[data-phrase]")) element.textContent = phrase(element.dataset.phrase);
  $("language").value = code;
  putOffWarning();
}

function drawNotes({ headset, model, person }) {
  const notes = [
    headset.simulated && "screen.simulated",
    model && !model.fit && "screen.unfit",
    wakeLock === false && "screen.may_sleep",
    !voice() && "screen.no_voice",
  ];
  setText($("notes"), [person, ...notes.map((key) => key && phrase(key))].filter(Boolean).join(" · "));
  $("touch").hidden = maySound() && (fillsScreen() || !document.fullscreenEnabled);
}

const fillsScreen = () => document.fullscreenElement !== null || matchMedia("(display-mode: fullscreen)").matches;

/** The browser lets go of the lock whenever the page is hidden, and has none without HTTPS or localhost. */
async function stayAwake() {
  if (document.hidden || (wakeLock && !wakeLock.released)) return;
  wakeLock = (await navigator.wakeLock?.request().catch(() => false)) ?? false;
}

$("language").append(...Object.entries(LANGUAGES).map(([code, name]) => html("option", { value: code }, name)));
$("language").addEventListener("change", () => {
  language = $("language").value;
  history.replaceState(null, "", `?lang=${language}`);
  setLanguage(language);
  if (!daemon.state) showLoss();
});
$("read-warning").addEventListener("click", () => lights.warn().catch(refuse));
addEventListener("click", ({ target }) => {
  stayAwake();
  if (target.closest("#stop, select, #token-form, #call")) return;
  flashes.prefer();
  document.documentElement.requestFullscreen?.().catch(() => {});
});
addEventListener("keydown", (event) => event.key === "Escape" && $("agreement").hidden && escape(), { capture: true });
document.addEventListener("fullscreenchange", () => document.fullscreenElement || escape());
document.addEventListener("visibilitychange", stayAwake);

daemon.on("state", render);
daemon.on("lost", showLoss);
setLanguage(language ?? "en");
stayAwake();
daemon.start();
