// The Calibrate view: the form, then the sitting, then its result.

import { drawSitting, forgetSitting, haltSitting, order, sittingKey } from "./cues.js";
import { $, html, minutes, rebuild, setText, word } from "./dom.js";
import { lights } from "./lights.js";
import { daemon } from "./daemon.js";
import { agree, refuse } from "./notices.js";
import { failureCard, resultCards } from "./result.js";
import { play } from "./sound.js";
import { stage } from "./stage.js";

const form = $("sitting-form");
const fields = form.elements;
let filled = false;

function request() {
  const inner = fields.paradigm.value === "inner-speech";
  fields.preset.disabled = !inner;
  return {
    person: fields.person.value,
    refresh_hz: 60, // stands in until the display has been timed
    choices: {
      paradigm: fields.paradigm.value,
      preset: inner ? fields.preset.value : "default",
      language: fields.language.value || null,
      trials: fields.trials.value || null,
    },
  };
}

async function preview() {
  let [words, text, style] = [{}, "", ""];
  try {
    const plan = await order("preview", { ...request(), person: "anyone" });
    words = plan.words;
    text = `${plan.trials} trials in about ${minutes(plan.seconds)}. ${plan.briefing}`;
  } catch (error) {
    [text, style] = [error.message, "bad"];
  }
  const chip = ([command, shown]) =>
    html("li", {}, word(shown), shown !== command && html("span", { class: "quiet" }, ` ${command}`));
  rebuild($("preview-words"), words, () => Object.entries(words).map(chip));
  setText($("preview-text"), text);
  $("preview-text").className = style;
}

async function start() {
  const asked = request();
  const plan = await order("preview", asked);
  if (plan.consent_text && !(await agree(`Consent of ${plan.person}`, plan.consent_text, "I agree"))) return;
  if (plan.flicker_warning) {
    if (!(await lights.allow(plan.person))) return;
    asked.refresh_hz = lights.refreshHz;
  }
  forgetSitting();
  await order("start", { ...asked, consent: Boolean(plan.consent_text), flicker_accepted: Boolean(plan.flicker_warning) });
  stage.fillScreen();
}

form.addEventListener("input", (event) => event.target === fields.person || preview());
form.addEventListener("submit", (event) => {
  event.preventDefault();
  start().catch(refuse);
});

function fillForm({ thinking }) {
  const { person, choices } = daemon.hello;
  fields.person.value = thinking ? "sim" : (person ?? "");
  for (const name of ["paradigm", "preset", "language", "trials"]) fields[name].value = choices[name] ?? "";
  filled = true;
  preview();
}

export const calibrate = {
  halt: haltSitting,
  key: sittingKey,

  render(state) {
    if (!filled) fillForm(state);
    const { stage: name, result, failure } = state.calibration;
    const ended = name === "done" || name === "failed";
    if (!ended && name !== "idle") return drawSitting(state);
    const justEnded = ended && !$("stage").hidden;
    stage.close();
    form.hidden = ended;
    $("result").hidden = !ended;
    if (ended) rebuild($("result"), [result, failure], () => (result ? resultCards(result) : [failureCard(failure)]));
    if (justEnded) {
      play("done");
      $("result").querySelector("h2").focus();
    }
  },
};
