// The Calibrate view: the form, then the sitting, then its result.

import { begin, drawSitting, haltSitting, order, sittingKey } from "./cues.js";
import { daemon } from "./daemon.js";
import { $, html, minutes, rebuild, setText, word } from "./dom.js";
import { button, refuse } from "./notices.js";
import { failureCard, resultCards } from "./result.js";
import { play } from "./sound.js";
import { stage } from "./stage.js";

const form = $("sitting-form");
const fields = form.elements;
let paradigms = [];
let tasks = {}; // by command, those that were changed in the form
let filledFor = null; // the driver whose name was last put in the form
let overviewFor = null; // the connection for which the overview is up to date

const chosenParadigm = () => paradigms.find(({ name }) => name === fields.paradigm?.value);

function request() {
  const paradigm = chosenParadigm();
  const preset = paradigm.presets.includes(fields.preset.value) ? fields.preset.value : "default";
  return {
    person: fields.person.value,
    rung: (preset === "ladder" && fields.rung.value) || null,
    choices: {
      paradigm: paradigm.name,
      preset,
      language: fields.language.value || null,
      trials: fields.trials.value || null,
      feedback: paradigm.takes_feedback && fields.feedback.checked,
      tasks: { ...daemon.hello.choices.tasks, ...tasks },
    },
  };
}

async function preview() {
  const [paradigm, asked] = [chosenParadigm(), request()];
  fields.preset.closest("label").hidden = paradigm.presets.length === 1;
  fields.rung.closest("label").hidden = asked.choices.preset !== "ladder";
  fields.feedback.closest("label").hidden = !paradigm.takes_feedback;
  let [plan, text, style] = [{ words: {}, tasks: [] }, "", ""];
  try {
    plan = await order("preview", { ...asked, person: asked.person.trim() || "anyone", refresh_hz: 60 });
    const rung = plan.rung ? `Rung ${plan.rung}: ` : "";
    text = `${plan.known ?? ""} ${rung}${plan.trials} trials in about ${minutes(plan.seconds)}. ${plan.briefing}`.trim();
  } catch (error) {
    [text, style] = [error.message, "bad"];
  }
  const chip = ([command, shown]) =>
    html("li", {}, word(shown), shown.replaceAll(" ", "_") !== command && html("span", { class: "quiet" }, ` ${command}`));
  rebuild($("preview-words"), plan.words, () => Object.entries(plan.words).map(chip));
  rebuild($("tasks"), plan.tasks, () => plan.tasks.map((each) => taskField(each, paradigm)));
  setText($("preview-text"), text);
  $("preview-text").className = style;
}

function taskField({ command, word: shown, task }, paradigm) {
  const names = [...new Set([...paradigm.tasks, task])];
  const select = html("select", { input: () => (tasks[command] = select.value) },
    ...names.map((name) => html("option", {}, name)));
  select.value = task;
  return html("label", {}, html("span", {}, "Task for ", word(shown)), select);
}

function fillForm() {
  const { choices } = daemon.hello;
  $("paradigms").replaceChildren(...paradigms.map(({ name, title, summary }) =>
    html("label", { class: "choice" }, html("input", { type: "radio", name: "paradigm", value: name }),
      html("strong", {}, title), html("span", {}, summary))));
  for (const name of ["paradigm", "language", "trials"]) fields[name].value = choices[name] ?? "";
  const hasOwnCues = choices.preset !== "default" || choices.commands.length || Object.keys(choices.words).length;
  fields.preset.value = hasOwnCues ? choices.preset : "ladder";
  fields.feedback.checked = choices.feedback;
}

function unfinishedCard({ person, title, kept, planned }) {
  return html("div", { class: "card" },
    html("h2", {}, "An unfinished sitting of ", word(person)),
    html("p", {}, `${title}: ${kept} of ${planned} trials are kept. A later sitting with the same cues also adds to them.`),
    html("div", { class: "buttons" },
      kept < planned && button("Resume the sitting", () => begin({ goal: "resume", person }), "primary"),
      button("Train on what is kept", () => begin({ goal: "train", person })),
      button("Hide this", () => order("let-go", { person }).then(loadOverview))));
}

async function loadOverview() {
  const overview = await order("overview");
  const isFirst = !paradigms.length;
  paradigms = overview.paradigms;
  if (isFirst) fillForm();
  const { person, thinking } = daemon.state ?? {};
  if (isFirst || person !== filledFor) fields.person.value = person ?? (thinking ? "sim" : "");
  filledFor = person;
  $("unfinished").replaceChildren(...overview.unfinished.map(unfinishedCard));
  await preview();
}

form.addEventListener("input", (event) => {
  if (event.target === fields.person) tasks = {};
  if (paradigms.length) preview();
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  begin(request()).catch(refuse);
});
$("find-way").addEventListener("click", () => {
  const { person, choices: { language, trials } } = request();
  if (form.reportValidity()) begin({ goal: "search", person, choices: { language, trials } }).catch(refuse);
});
$("check-model").addEventListener("click", () => begin({ goal: "check", person: fields.person.value }).catch(refuse));

export const calibrate = {
  halt: haltSitting,
  key: sittingKey,

  show() {
    overviewFor = null; // the driver may have been changed, or forgotten
  },

  render(state) {
    const { stage: name, result, failure } = state.calibration;
    const ended = name === "done" || name === "failed";
    if (name !== "idle") overviewFor = null;
    if (!ended && name !== "idle") return drawSitting(state);
    if (name === "idle" && overviewFor !== daemon.hello.client) {
      overviewFor = daemon.hello.client;
      loadOverview().catch(refuse);
    }
    const justEnded = ended && !$("stage").hidden;
    stage.close();
    form.hidden = $("unfinished").hidden = ended;
    $("check-model").hidden = !state.model;
    $("result").hidden = !ended;
    if (ended) rebuild($("result"), [result, failure], () => (result ? resultCards(result) : [failureCard(failure)]));
    if (justEnded) {
      play("done");
      $("result").querySelector("h2").focus();
    }
  },
};
