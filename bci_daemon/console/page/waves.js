// The last seconds of raw EEG, filtered for the eye. None of this reaches a decision.

export const SECONDS = 5;
export const BANDS_HZ = { Delta: [1, 4], Theta: [4, 8], Alpha: [8, 13], Beta: [13, 30], Gamma: [30, 45] };
const DRIFT_HZ = 0.5;
const MAINS_HZ = [50, 60];
const NOTCH_WIDTH_HZ = 4;
const SPECTRUM_S = 2;

function withoutDrift(rateHz) {
  const pull = (2 * Math.PI * DRIFT_HZ) / rateHz;
  let level;
  return (x) => x - (level = level === undefined ? x : level + pull * (x - level));
}

function notch(hz, rateHz) {
  const twoCos = 2 * Math.cos((2 * Math.PI * hz) / rateHz);
  const radius = 1 - (Math.PI * NOTCH_WIDTH_HZ) / rateHz;
  const gain = (1 - radius * twoCos + radius ** 2) / (2 - twoCos);
  let [last, beforeLast] = [0, 0];
  return (x) => {
    const inner = x + radius * twoCos * last - radius ** 2 * beforeLast;
    const y = gain * (inner - twoCos * last + beforeLast);
    [last, beforeLast] = [inner, last];
    return y;
  };
}

export class Waves {
  count = 0; // samples so far

  constructor(channels, rateHz) {
    this.rateHz = rateHz;
    this.rows = Array.from({ length: channels }, () => new Float32Array(Math.round(SECONDS * rateHz)));
    const mains = MAINS_HZ.filter((hz) => hz < rateHz / 2);
    this.filters = this.rows.map(() => [withoutDrift(rateHz), ...mains.map((hz) => notch(hz, rateHz))]);
  }

  /** `frame` is the number of channels, then the samples channel by channel. */
  add(frame) {
    if (frame[0] !== this.rows.length) return;
    const length = (frame.length - 1) / frame[0];
    this.rows.forEach((row, channel) => {
      const filtered = frame
        .subarray(1 + channel * length, 1 + (channel + 1) * length)
        .map((x) => (Number.isFinite(x) ? this.filters[channel].reduce((y, filter) => filter(y), x) : 0))
        .slice(-row.length);
      row.copyWithin(0, filtered.length).set(filtered, row.length - filtered.length);
    });
    this.count += length;
  }

  /** In µV², as the mean of all channels; null until there are samples enough. */
  bandPowers() {
    const length = Math.round(SPECTRUM_S * this.rateHz);
    if (this.count < length || !this.rows.length) return null;
    const tapered = this.rows.map((row) => row.slice(-length).map((x, i) => x * Math.sin((Math.PI * i) / length) ** 2));
    const scale = 2 / (0.375 * length ** 2 * tapered.length); // 0.375 is the taper's mean square
    return Object.values(BANDS_HZ).map(([lowHz, highHz]) => {
      let power = 0;
      for (let hz = lowHz; hz < Math.min(highHz, this.rateHz / 2); hz += 1 / SPECTRUM_S) {
        for (const row of tapered) power += goertzel(row, hz / this.rateHz);
      }
      return scale * power;
    });
  }
}

/** The squared magnitude of one term of the Fourier transform. */
function goertzel(samples, cyclesPerSample) {
  const twoCos = 2 * Math.cos(2 * Math.PI * cyclesPerSample);
  let last = 0;
  let beforeLast = 0;
  for (const x of samples) {
    const next = x + twoCos * last - beforeLast;
    beforeLast = last;
    last = next;
  }
  return last ** 2 + beforeLast ** 2 - twoCos * last * beforeLast;
}
