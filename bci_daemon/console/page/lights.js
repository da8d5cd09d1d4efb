// The guard on every light that flickers or flashes, since such light can cause a seizure.
//
// A stimulus is elements of the class "glow" and a function that sets their opacity, given to
// `animate`. Glows are visible only while that runs, and it runs only between `allow` and `end`.

import { daemon } from "./daemon.js";
import { agree, withdrawQuestion } from "./notices.js";
import { phrase } from "./phrases.js";

const FRAMES_TIMED = 45;
const STOPPED = "The lights stay off while the car is stopped. Press Reset first.";

export const nextFrame = () => new Promise(requestAnimationFrame);

/** From the times of successive frames, some of which may have been dropped. A coarse clock gives NaN. */
export function refreshHzOf(timesMs) {
  const gaps = timesMs.slice(1).map((time, i) => time - timesMs[i]).sort((a, b) => a - b);
  const usual = gaps[Math.floor(gaps.length / 4)];
  const single = gaps.filter((gap) => Math.abs(gap / usual - 1) < 0.25);
  const hz = (1000 * single.length) / single.reduce((sum, gap) => sum + gap, 0);
  return Math.abs(hz / Math.round(hz) - 1) < 0.003 ? Math.round(hz) : hz;
}

async function timeDisplay() {
  const timesMs = [];
  while (timesMs.length <= FRAMES_TIMED) timesMs.push(await nextFrame());
  return refreshHzOf(timesMs);
}

class Lights {
  refreshHz = null; // known once they have been allowed
  #permit = null; // from the moment of asking, so that `end` also cancels an `allow` under way
  #draw = null;
  #frame = 0;
  #listeners = [];

  get allowed() {
    return Boolean(this.#permit?.granted);
  }

  /** Allowed, or about to be. */
  get wanted() {
    return this.#permit !== null;
  }

  /**
   * Warns `person` (by default the driver) unless they have accepted before, and times the
   * display. Resolves to false if they decline, or if anything ends the lights meanwhile.
   */
  async allow(person = "") {
    if (!daemon.state || document.hidden) return false;
    if (daemon.state.gate === "stopped" || daemon.owes("stop")) throw new Error(STOPPED);
    this.darken();
    const permit = (this.#permit = { stops: daemon.state.lights.stops, granted: false });
    const stands = () => this.#permit === permit;
    try {
      if (!(await this.warn(person, stands))) return false;
      this.refreshHz = await timeDisplay();
      return (permit.granted = stands());
    } finally {
      if (stands() && !permit.granted) this.#permit = null;
    }
  }

  /** Resolves to whether `person` has accepted the warning, now or earlier. */
  async warn(person = "", stillWanted = () => true) {
    if ((await daemon.ask("light_warning", { person })).accepted) return true;
    const wording = ["title", "text", "yes", "no"].map((part) => phrase(`warning.${part}`));
    if (!(stillWanted() && (await agree(...wording)))) return false;
    await daemon.ask("light_warning", { person, accept: true });
    return true;
  }

  /** Calls `draw(nowMs)` for each frame of the display. Does nothing unless the lights are allowed. */
  animate(draw) {
    if (!this.allowed || this.#draw === draw) return;
    this.darken();
    const step = (nowMs) => {
      this.#frame = requestAnimationFrame(step);
      draw(nowMs);
    };
    this.#draw = draw;
    this.#frame = requestAnimationFrame(step);
    document.body.classList.add("lit");
  }

  animates(draw) {
    return this.#draw === draw;
  }

  /** For a pause, after which `animate` may be called again. */
  darken() {
    cancelAnimationFrame(this.#frame);
    this.#draw = null;
    document.body.classList.remove("lit");
  }

  /** Nothing lights again before a new `allow`. With a reason, the listeners are told. */
  end(reason) {
    if (!this.#permit) return;
    this.#permit = null;
    this.darken();
    withdrawQuestion();
    if (reason) for (const listener of this.#listeners) listener(reason);
  }

  onEnd(listener) {
    this.#listeners.push(listener);
  }

  /** The count shows a stop even if it was reset between two states that this page saw. */
  follow({ gate, lights: { stops } }) {
    if (gate === "stopped" || stops !== this.#permit?.stops) this.end("STOP was pressed");
  }
}

export const lights = new Lights();
export const ESCAPED = "Escape was pressed";

daemon.on("state", (state) => lights.follow(state));
daemon.on("stopping", () => lights.end("STOP was pressed"));
for (const event of ["lost", "hello"]) daemon.on(event, () => lights.end("the page lost the daemon"));
document.addEventListener("visibilitychange", () => document.hidden && lights.end("the page was hidden"));
addEventListener("keydown", (event) => event.key === "Escape" && lights.end(ESCAPED), { capture: true });
// In full screen the browser keeps the first Escape for itself, and the page sees only this.
document.addEventListener("fullscreenchange", () => document.fullscreenElement || lights.end(ESCAPED));
