// The head from above, nose up, with each electrode where its 10-10 name puts it.

import { rebuild, svg } from "./dom.js";

// Steps of 10 % along the midline, from the nose.
const ROWS = { N: 0, Fp: 1, AF: 2, F: 3, FC: 4, FT: 4, C: 5, T: 5, CP: 6, TP: 6, P: 7, PO: 8, O: 9, I: 10 };
const OLD_NAMES = { T3: "T7", T4: "T8", T5: "P7", T6: "P8" };
const RING = 80; // through Fpz, T7 and Oz

export function position(name) {
  const [, letters, column] = /^([A-Za-z]+?)(z|\d+)$/.exec(OLD_NAMES[name] ?? name) ?? [];
  if (!Object.hasOwn(ROWS, letters) || column > 10) return null;
  const row = ROWS[letters];
  const midline = (RING * (row - 5)) / 4;
  if (column === "z") return [0, midline];
  const angle = (Math.PI * row) / 10;
  const outward = row === 1 || row === 9 ? 1 : Math.ceil(column / 2) / 4;
  const side = column % 2 ? -1 : 1;
  return [side * outward * RING * Math.sin(angle), midline + outward * (-RING * Math.cos(angle) - midline)];
}

/** `conditions` gives each electrode "sound", "faulty" or "unknown". */
export function drawHead(parent, conditions) {
  rebuild(parent, conditions, () => {
    const placed = Object.keys(conditions).filter(position);
    const radius = placed.length > 20 ? 8 : 14;
    const told = Object.entries(conditions).map(([name, condition]) => `${name} ${condition}`);
    const electrode = (name) =>
      svg("g", { class: `electrode ${conditions[name]}`, transform: `translate(${position(name)})` },
        svg("circle", { r: radius }), svg("text", { transform: `scale(${radius / 12})` }, name));
    return [
      svg("svg", { class: "head", viewBox: "-125 -120 250 226", role: "img", "aria-label": `Head map: ${told.join(", ")}` },
        svg("path", { class: "skin", d: "M-14-98 0-117 14-98M-99-18c-16-6-16 42 0 36M99-18c16-6 16 42 0 36" }),
        svg("circle", { class: "skin", r: 100 }),
        svg("circle", { class: "guide", r: RING }),
        svg("path", { class: "guide", d: "M-100 0H100M0-100V100" }),
        svg("text", { x: -108, y: -36 }, "left"),
        svg("text", { x: 108, y: -36 }, "right"),
        ...placed.map(electrode)),
    ];
  });
}

const FAULT_MS = 1500; // a fault of a tenth of a second could not be read
const lastFault = new Map();

/** Each electrode's recent fault, and its condition for the map. */
export function judgeElectrodes({ electrodes, headset, settling }) {
  const now = performance.now();
  for (const [name, fault] of Object.entries(headset.faults ?? {})) lastFault.set(name, { fault, now });
  const faults = electrodes
    .filter((name) => now - lastFault.get(name)?.now < FAULT_MS)
    .map((name) => [name, lastFault.get(name).fault]);
  const conditions = Object.fromEntries([
    ...electrodes.map((name) => [name, !settling && headset.channels.includes(name) ? "sound" : "unknown"]),
    ...faults.map(([name]) => [name, "faulty"]),
  ]);
  return { faults, conditions };
}
