// Keys that flash one at a time, in shuffled rounds. The daemon is told when each one lit up.

import { daemon } from "./daemon.js";
import { html } from "./dom.js";
import { lights } from "./lights.js";

const LIT_SHARE = 0.5; // of the interval
const LEAST_REFRESH_HZ = 20;
const LATE_FRAMES = 1.5;
const CLOCK_STEP_MS = 2; // Firefox's
const SHORTEST_ROUND_MS = 800; // with few keys, dark turns fill a round, so that none flickers
const CLAIM_MS = 500;

/** Deals out turns. Each round has every key once, and no key follows itself. */
export class Rounds {
  #round = [];
  #keys = "";
  #last = null;

  /** A key, or null for a dark turn. A round has at least `turns`. */
  next(keys, turns) {
    if (!this.#round.length || this.#keys !== keys.join()) {
      this.#keys = keys.join();
      const left = Array.from({ length: Math.max(keys.length, turns, 2) }, (_, turn) => keys[turn] ?? null);
      this.#round = [...left].map(() => left.splice(Math.floor(Math.random() * left.length), 1)[0]);
      if (this.#last && this.#round[0] === this.#last) this.#round.push(this.#round.shift());
    }
    return (this.#last = this.#round.shift());
  }
}

const rounds = new Rounds();
let turn = { key: null, atMs: -Infinity };
let unreported = null; // the turn that the last frame began
let claimedMs = -Infinity;
let rank = Number(sessionStorage.rank ?? 0);

const isMine = () => daemon.state?.lights.flashes.page === daemon.hello.client;

function draw(nowMs) {
  const frameMs = 1000 / lights.refreshHz;
  const glows = [...document.querySelectorAll(".glow[data-key]")];
  // A frame that follows late means that the flash reached the glass at some unknown time.
  if (unreported && nowMs - unreported.atMs <= LATE_FRAMES * frameMs + CLOCK_STEP_MS) {
    const { key, atMs } = unreported;
    if (glows.some((glow) => glow.dataset.key === key)) daemon.send("flash", { key, at_s: daemon.timeOf(atMs) });
  }
  unreported = null;
  // From a frame, so that a page which is hidden or frozen loses the keys.
  if (nowMs - claimedMs > CLAIM_MS && daemon.send("claim_flashes", { rank })) claimedMs = nowMs;

  const intervalMs = 1000 * daemon.state?.lights.flashes.interval_s;
  const sinceMs = () => nowMs - turn.atMs + frameMs / 2; // each change takes the nearest frame
  if (isMine() && glows.length && sinceMs() >= intervalMs) {
    const keys = glows.map((glow) => glow.dataset.key);
    turn = { key: rounds.next(keys, Math.round(SHORTEST_ROUND_MS / intervalMs)), atMs: nowMs };
    if (turn.key) unreported = turn;
  }
  const lit = isMine() && sinceMs() < LIT_SHARE * intervalMs ? turn.key : null;
  for (const glow of glows) glow.style.opacity = Number(glow.dataset.key === lit);
}

export const flashes = {
  /** An element that fills its parent with that key's flashes, once `start` has been called. */
  glow: (key) => html("div", { class: "glow", "data-key": key }),

  start: () => lights.animate(draw),

  /** A clock with coarse steps gives no rate at all, and so fails too. */
  fits: () => lights.refreshHz >= LEAST_REFRESH_HZ,

  /** Ends the lights and throws unless the display, as `lights.allow` timed it, will do. */
  check() {
    if (flashes.fits()) return;
    lights.end();
    throw new Error("This browser cannot time flashes. Turn off power saving and its resistance to fingerprinting, or use another.");
  },

  areElsewhere: ({ lights: { flashes: { page } } }) => page !== null && page !== daemon.hello.client,

  /** Puts this page before every other, also after either of them has reconnected. */
  prefer() {
    sessionStorage.rank = rank = Math.max(rank, daemon.state?.lights.flashes.rank ?? 0) + 1;
  },
};
