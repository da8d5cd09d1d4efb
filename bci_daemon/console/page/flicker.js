// Lights that flicker in step with the display's frames, each at its own frequency.

import { daemon } from "./daemon.js";
import { html } from "./dom.js";
import { lights } from "./lights.js";

const GAMMA = 2.2;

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

const glows = document.getElementsByClassName("glow");
let clock = null;

function draw(nowMs) {
  const seconds = clock.tick(nowMs);
  for (const glow of glows) glow.style.opacity = brightness(glow.dataset.hz, seconds);
}

export const flicker = {
  /** An element that fills its parent with flicker, once `start` has been called. */
  glow: (hz) => html("div", { class: "glow", "data-hz": hz }),

  start() {
    if (lights.animates(draw)) return;
    clock = new FrameClock(lights.refreshHz);
    lights.animate(draw);
  },

  /** Whether the display, as `lights.allow` timed it, can show all of these frequencies. */
  fits: (flickerHz) => lights.refreshHz / Math.max(...Object.values(flickerHz)) >= daemon.hello.least_frames_per_cycle,

  /** Ends the lights and throws unless they fit. */
  check(flickerHz) {
    if (flicker.fits(flickerHz)) return;
    lights.end();
    throw new Error(`This display draws ${Math.round(lights.refreshHz)} frames a second, too few for this flicker. Turn off power saving, or use another display.`);
  },

  /** Null unless it is running. */
  get clock() {
    return lights.animates(draw) ? clock : null;
  },

  get report() {
    if (!flicker.clock) return "";
    const { shown, dropped, refreshHz } = clock;
    return `${Math.round(refreshHz)} Hz display, ${((100 * dropped) / (shown + dropped || 1)).toFixed(1)} % of frames dropped`;
  },
};
