// The Signal view.

import { $, barRow, html, rebuild, sentence, setBar, setText } from "./dom.js";
import { drawHead, judgeElectrodes } from "./head.js";
import { daemon } from "./daemon.js";
import { BANDS_HZ, SECONDS, Waves } from "./waves.js";

const BANDS_MS = 500;
const DECADES = 4; // a bar spans 0.1 to 1000 µV²
const NAMES_PX = 48;
let [waves, stream, bandsAt] = [null, "", 0];

for (const [name, [low, high]] of Object.entries(BANDS_HZ)) {
  $("bands").append(barRow(name, `${name} `, html("span", { class: "quiet" }, `${low}–${high} Hz`)));
}
daemon.on("samples", (frame) => waves?.add(frame));

export const signal = {
  show() {
    stream = "";
    daemon.send("traces", { on: true });
  },

  hide: () => daemon.send("traces", { on: false }),

  render(state) {
    const { headset, electrodes } = state;
    const { faults, conditions } = judgeElectrodes(state);
    if (stream !== (stream = JSON.stringify([electrodes, headset.rate_hz]))) {
      waves = new Waves(electrodes.length, headset.rate_hz ?? 1);
    }
    drawHead($("head-map"), conditions);
    drawVerdict(state, faults);
    drawTraces(conditions, electrodes);
    if (performance.now() - bandsAt > BANDS_MS) drawBands();
    const figure = (value, unit) => (value == null ? "–" : `${Math.round(value)}${unit}`);
    setText($("headset"), headset.connected ? `${headset.name}, ${headset.rate_hz} Hz` : headset.device);
    setText($("battery"), figure(headset.battery_percent, " %"));
    setText($("contact"), figure(headset.contact_percent, " %"));
    setText($("samples-lost"), figure(headset.lost_samples, ""));
  },
};

function verdict({ headset, electrodes, settling }, faults) {
  const { trouble } = headset;
  if (!headset.connected) return ["bad", sentence(trouble ?? "The headset is not connected")];
  if (!electrodes.length) return ["quiet", "This headset sends its own commands, not EEG."];
  if (faults.length) return ["bad", `Attend to ${faults.length} of ${electrodes.length} electrodes.`];
  if (trouble) return [settling ? "quiet" : "warn", sentence(trouble)];
  const judged = headset.channels.length;
  const which = judged < electrodes.length ? `The ${judged} electrodes that the model uses` : `All ${judged} electrodes`;
  return ["good", `${which} are sound.`];
}

function drawVerdict(state, faults) {
  const [style, text] = verdict(state, faults);
  $("signal-verdict").className = style;
  setText($("signal-verdict"), text);
  rebuild($("advice"), faults, () =>
    [...new Set(faults.map(([, fault]) => fault))].map((kind) => {
      const names = faults.filter(([, fault]) => fault === kind).map(([name]) => name);
      return html("li", {}, html("strong", {}, `${names.join(", ")}: ${kind}. `), daemon.hello.advice[kind]);
    }));
}

function drawBands() {
  bandsAt = performance.now();
  const powers = waves.bandPowers();
  [...$("bands").children].forEach((row, band) => {
    const power = powers?.[band];
    const text = powers ? `${power.toFixed(power < 100 ? 1 : 0)} µV²` : "–";
    setBar(row, (Math.log10(power) + 1) / DECADES, text);
  });
}

function drawTraces(conditions, names) {
  const canvas = $("traces");
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const [pen, style] = [canvas.getContext("2d"), getComputedStyle(canvas)];
  const colour = (name) => style.getPropertyValue(name);
  const lane = height / names.length;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.fillStyle = colour("--line");
  for (let second = 0; second <= SECONDS; second++) {
    pen.fillRect(Math.floor(NAMES_PX + (second / SECONDS) * (width - NAMES_PX - 1)), 0, 1, height);
  }
  pen.font = `${Math.min(13, lane)}px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  const pxPerUv = lane / Number($("scale").value);
  waves.rows.forEach((row, channel) => {
    const [middle, faulty] = [(channel + 0.5) * lane, conditions[names[channel]] === "faulty"];
    pen.fillStyle = colour(faulty ? "--bad" : "--quiet");
    pen.fillText(names[channel], 0, middle, NAMES_PX - 6);
    pen.strokeStyle = colour(faulty ? "--bad" : "--accent");
    pen.beginPath();
    for (let i = Math.max(0, row.length - waves.count); i < row.length; i++) {
      const rise = Math.max(-lane / 2, Math.min(lane / 2, row[i] * pxPerUv));
      pen.lineTo(NAMES_PX + (i / row.length) * (width - NAMES_PX), middle - rise);
    }
    pen.stroke();
  });
}
