// Lights that flicker in step with the display's frames.

import { $, html, withArrow } from "./dom.js";
import { daemon } from "./daemon.js";
import { agree } from "./notices.js";

const FRAMES_TIMED = 45;
const GAMMA = 2.2;

export const nextFrame = () => new Promise(requestAnimationFrame);

/** From the times of successive frames, some of which may have been dropped. */
export function refreshHzOf(timesMs) {
  const gaps = timesMs.slice(1).map((time, i) => time - timesMs[i]).sort((a, b) => a - b);
  const usual = gaps[Math.floor(gaps.length / 4)];
  const single = gaps.filter((gap) => Math.abs(gap / usual - 1) < 0.25);
  const hz = (1000 * single.length) / single.reduce((sum, gap) => sum + gap);
  return Math.abs(hz / Math.round(hz) - 1) < 0.003 ? Math.round(hz) : hz;
}

/** Counts the display's frames, shown or not, so that a dropped one shifts no phase. */
export class FrameClock {
  shown = 0;
  dropped = 0;
  #firstMs;
  #lastMs;

  constructor(refreshHz) {
    this.refreshHz = refreshHz;
  }

  /** The time in seconds of the frame that is about to be drawn. */
  tick(nowMs) {
    const framesSince = (thenMs) => Math.round(((nowMs - thenMs) * this.refreshHz) / 1000);
    this.dropped += Math.max(0, framesSince(this.#lastMs ?? nowMs) - 1);
    this.shown += 1;
    this.#lastMs = nowMs;
    return framesSince((this.#firstMs ??= nowMs)) / this.refreshHz;
  }
}

/** A sine in light, not in pixel values. Sampled once a frame, it serves any frequency. */
export const brightness = (hz, seconds) => (0.5 + 0.5 * Math.sin(2 * Math.PI * hz * seconds)) ** (1 / GAMMA);

class Lights {
  refreshHz = null;
  clock = null; // while they flicker
  #accepted = false;
  #request = 0;

  /** Gives the warning and times the display. False if the warning is declined. */
  async prepare() {
    this.#accepted = await agree("Warning: flickering light", daemon.hello.flicker.warning, "Nobody here is at risk");
    if (!this.#accepted) return false;
    const timesMs = [];
    while (timesMs.length <= FRAMES_TIMED) timesMs.push(await nextFrame());
    this.refreshHz = refreshHzOf(timesMs);
    return true;
  }

  /** Throws if this display is too slow for these frequencies. */
  check(flickerHz) {
    const fastest = Math.max(...Object.values(flickerHz));
    if (this.refreshHz / fastest < daemon.hello.flicker.least_frames) {
      throw new Error(`This display draws ${Math.round(this.refreshHz)} frames a second, too few for flicker at ${fastest} Hz. Turn off power saving, or use another display.`);
    }
  }

  /** `flickerHz` is by command, which gives each light its place. */
  start(flickerHz) {
    if (this.clock || !this.#accepted) return;
    const lamps = Object.entries(flickerHz).map(([command, hz]) => {
      const glow = html("div");
      const light = html("div", { class: "light", "data-command": command }, glow, html("span", {}, withArrow(command)));
      light.style.gridArea = command;
      $("lights").append(light);
      return [glow, hz];
    });
    this.clock = new FrameClock(this.refreshHz);
    const draw = (nowMs) => {
      const seconds = this.clock.tick(nowMs);
      for (const [glow, hz] of lamps) glow.style.opacity = brightness(hz, seconds);
      this.#request = requestAnimationFrame(draw);
    };
    this.#request = requestAnimationFrame(draw);
  }

  point(command) {
    for (const light of $("lights").children) light.classList.toggle("cued", light.dataset.command === command);
  }

  stop() {
    cancelAnimationFrame(this.#request);
    $("lights").replaceChildren();
    this.clock = null;
  }

  get report() {
    if (!this.clock) return "";
    const { shown, dropped, refreshHz } = this.clock;
    return `${Math.round(refreshHz)} Hz display, ${((100 * dropped) / (shown + dropped || 1)).toFixed(1)} % of frames dropped`;
  }
}

export const lights = new Lights();
