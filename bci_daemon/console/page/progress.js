// A person's progress: each model and each scored block in turn, against what guessing gives.

import { html, percent, svg } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [46, 470, 12, 150];
const y = (share) => BOTTOM - share * (BOTTOM - TOP);
const day = (time) => new Date(time).toLocaleDateString([], { day: "numeric", month: "short" });

/** With the manner, so that a figure for spoken words is not taken for one of inner speech. */
export const paradigmOf = ({ paradigm, manner }) =>
  `${paradigm ?? "unreadable"}${manner && manner !== "inner" ? ` (${manner} words)` : ""}`;

export function progressPlot({ models, blocks }) {
  const points = [
    ...models.filter(({ chance }) => chance).map((model) => ({ ...model, time: model.date, kind: "model" })),
    ...blocks.map((block) => ({ ...block, kind: "block" })),
  ].sort((one, other) => Date.parse(one.time) - Date.parse(other.time));
  if (!points.length) return [html("p", { class: "quiet" }, "Nothing has been scored yet.")];
  const step = (RIGHT - LEFT) / points.length;
  const x = (index) => LEFT + (index + 0.5) * step;
  const label = ({ time, kind, balanced_accuracy: right, chance, ...made }) =>
    `${day(time)}, ${paradigmOf(made)} ${kind}: ${percent(right)}, where guessing gives ${percent(chance)}`;
  const grid = [0, 0.5, 1].flatMap((share) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(share)}H${RIGHT}` }),
    svg("text", { x: LEFT - 6, y: y(share) + 4, "text-anchor": "end" }, percent(share)),
  ]);
  // Chance differs with the number of words, so each point stands on its own.
  const marks = points.map((point, index) => svg("g", { class: point.kind }, svg("title", {}, label(point)),
    svg("path", { class: "chance", d: `M${x(index) - step / 2} ${y(point.chance)}h${step}` }),
    svg("path", { class: "stem", d: `M${x(index)} ${y(point.chance)}V${y(point.balanced_accuracy)}` }),
    svg("circle", { cx: x(index), cy: y(point.balanced_accuracy), r: Math.min(5, step / 2) })));
  const every = Math.ceil(points.length / 6);
  const days = points.map(({ time }, index) => index % every === 0 &&
    svg("text", { x: x(index), y: BOTTOM + 18, "text-anchor": "middle" }, day(time)));
  return [
    svg("svg", { class: "progress", viewBox: "0 0 480 175", role: "img", "aria-label": points.map(label).join(". ") }, ...grid, ...marks, ...days),
    html("p", { class: "quiet" }, "Trials decoded right that were not learned from. A dot is a model, a ring a practice block, and the dashes are guessing."),
  ];
}
