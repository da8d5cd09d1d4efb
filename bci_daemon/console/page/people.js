// The People view: who drives, each person's models and sittings, their progress and their history.

import { daemon } from "./daemon.js";
import { $, html, percent, rebuild, sentence, setText, word } from "./dom.js";
import { agree, button, refuse } from "./notices.js";
import { paradigmOf, progressPlot } from "./progress.js";

const ask = (action, fields = {}) => daemon.ask("people", { order: { action, ...fields } });
const card = (title, ...children) => html("div", { class: "card" }, html("h2", {}, title), ...children);
const quiet = (...text) => html("p", { class: "quiet" }, ...text);
const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
const modelName = (path) => path.split("/").pop().replace(/\.onnx$/, "");

let shown = null; // the name of the person on show, who need not be the driver
let loadedFor = null; // the connection, driver and model for which the view is up to date
let loads = 0;
let isWorking = false;

/** For the header of every view. */
export function drawDriver({ person, model }) {
  const path = model?.path;
  rebuild($("who"), [person, path], () => [
    html("strong", {}, person ? word(person) : "Nobody named"),
    html("span", { class: "quiet", title: path ?? "" }, path ? modelName(path) : "no model"),
  ]);
}

async function load() {
  const mine = ++loads;
  const { names, driver, tunable } = await ask("names");
  if (!names.includes(shown)) shown = names.includes(driver) ? driver : (names[0] ?? null);
  const person = shown && (await ask("show", { person: shown }));
  const history = await ask("history", { person: shown ?? "", days: +$("history-days").value, last: 200 });
  if (mine !== loads) return;
  const pick = (name) => html("button", { "aria-pressed": name === shown, click: () => show(name) },
    word(name), name === driver && html("span", { class: "quiet" }, " driving"));
  rebuild($("names"), [names, shown, driver], () =>
    (names.length ? names.map(pick) : [quiet("Nobody is stored yet. Calibrate someone first.")]));
  rebuild($("person-buttons"), [shown, driver], () => (person ? personButtons(person) : []));
  rebuild($("person"), person, () => (person ? personCards(person, tunable) : []));
  drawHistory(history);
}

function show(name) {
  shown = name;
  load().catch(refuse);
}

/** One at a time, so that a double click does not train twice. */
async function change(action, fields, meanwhile = "") {
  if (isWorking) return;
  isWorking = true;
  setText($("people-work"), meanwhile);
  await ask(action, fields).catch(refuse);
  isWorking = false;
  setText($("people-work"), "");
  await load().catch(refuse);
}

function personButtons({ name: person, driver }) {
  const forget = async () => {
    const text = "Their recordings, models, history and consent are deleted for good.";
    if (await agree(`Forget ${person}?`, text, "Delete everything")) await change("forget", { person });
  };
  return [
    person !== driver && button(`Let ${person} drive`, () => change("use", { person }), "primary"),
    button("Forget…", forget),
  ];
}

function personCards(person, tunable) {
  const rows = (items, row, none) => (items.length ? html("ul", { class: "rows" }, ...items.map(row).reverse()) : quiet(none));
  return [
    card("Models", ...person.troubles.map((text) => html("p", { class: "warn" }, sentence(text))),
      rows(person.models, (model) => modelRow(model, person), "None yet, so they cannot drive.")),
    card("Progress", ...progressPlot(person)),
    card("Sittings", rows(person.sittings, (sitting) => sittingRow(sitting, person), "None yet.")),
    card("Their own tuning", ...tuning(person, tunable)),
  ];
}

const row = (title, details, ...buttons) =>
  html("li", {}, html("div", {}, html("p", {}, ...title), quiet(...details)), html("div", { class: "buttons" }, ...buttons));
const cues = ({ words = [], simulated, ...made }) =>
  [paradigmOf(made), ...words.flatMap((each) => [", ", word(each)]), simulated && ", simulated EEG"];

const figures = (model) => model.paradigm && [
  model.chance && `${percent(model.balanced_accuracy)} right, where guessing gives ${percent(model.chance)}`,
  `${percent((model.hit_percent ?? 0) / 100)} of cues hit`,
  `${model.unwanted_per_min} unwanted moves a minute`,
].filter(Boolean).join(" · ");

function modelRow(model, { name: person, driver, model: usual, model_in_use: inUse }) {
  const verdict = html("strong", { class: model.fit ? "good" : "warn" }, model.fit ? "Fit" : "Not fit");
  const isChosen = model.path === (person === driver ? inUse : usual);
  return row([verdict, ` ${when(model.date)} · `, ...cues(model)], [figures(model) || model.why_unfit],
    isChosen ? html("strong", { class: "pill" }, "Chosen") : button("Choose", () => change("choose", { person, model: model.path })));
}

function sittingRow({ name: sitting, date, left_out: isLeftOut, ...rest }, { name: person, models }) {
  const train = () => change("train", { person, sitting }, "Training, which can take some minutes…");
  const model = models.find(({ name, paradigm }) => paradigm && name === rest.model);
  const outcome = model ? `It led to a model that is ${model.fit ? "fit" : "not fit"}: ${figures(model)}` : "No model was made after it";
  return row([isLeftOut && html("strong", { class: "warn" }, "Left out "), `${when(date)} · `, ...cues(rest)], [outcome],
    !isLeftOut && button("Train", train),
    button(isLeftOut ? "Bring back" : "Leave out", () => change(isLeftOut ? "bring-back" : "leave-out", { person, sitting })));
}

function tuning({ name: person, tuning: own }, tunable) {
  const set = (key, value) => change("tune", { person, tuning: { [key]: value } });
  const key = html("select", {}, ...tunable.filter((each) => each !== "steering.words").map((each) => html("option", {}, each)));
  const value = html("input", { required: "", autocomplete: "off", autocapitalize: "off" });
  const submit = (event) => {
    event.preventDefault();
    set(key.value, value.value.trim());
  };
  return [
    quiet("These take the place of the config's while they drive."),
    html("ul", { class: "rows" }, ...Object.entries(own).map(([name, text]) => row([text], [name], button("Remove", () => set(name, ""))))),
    html("form", { submit }, html("label", {}, "Setting", key), html("label", {}, "Value", value), html("button", {}, "Set")),
  ];
}

function drawHistory({ events, totals }) {
  setText($("history-totals"), sentence(totals.map(({ text }) => text).join("; ") || "the car was not armed in that time"));
  $("history").replaceChildren(...events.reverse().map(({ time, text }) =>
    html("li", {}, html("time", { class: "quiet" }, new Date(1000 * time).toLocaleString()), sentence(text))));
}

$("history-days").addEventListener("change", () => load().catch(refuse));

export const people = {
  show() {
    loadedFor = null;
  },

  render({ person, model, gate }) {
    const now = JSON.stringify([daemon.hello.client, person, model?.path, gate === "stopped"]);
    if (loadedFor === now) return;
    loadedFor = now;
    load().catch(refuse);
  },
};
