// Tones and speech, for eyes that are closed or busy.

// Pitches in hertz, played in turn, and where from left (-1) to right (1).
const TUNES = {
  high: [[880], 0], low: [[392, 330], 0], beep: [[660], 0], done: [[523, 659, 784], 0],
  forward: [[523, 784], 0], backward: [[523, 349], 0], left: [[440], -1], right: [[698, 698], 1],
};
const NOTE_S = 0.14;
let audio = null;

// A browser lets a page sound only after a touch or a key.
for (const kind of ["click", "keydown"]) {
  addEventListener(kind, () => (audio ??= new AudioContext()).resume(), { capture: true });
}

export const maySound = () => audio !== null;

export function play(tune) {
  if (!audio || !tune) return;
  const [pitches, pan] = TUNES[tune];
  pitches.forEach((frequency, index) => {
    const [tone, volume] = [new OscillatorNode(audio, { frequency }), new GainNode(audio, { gain: 0 })];
    const start = audio.currentTime + index * NOTE_S;
    volume.gain.setTargetAtTime(0.25, start, 0.005).setTargetAtTime(0, start + 0.7 * NOTE_S, 0.01);
    tone.connect(volume).connect(new StereoPannerNode(audio, { pan })).connect(audio.destination);
    tone.start(start);
    tone.stop(start + NOTE_S);
  });
}

/** Only with a voice on this device: the others send their text over the network. */
export function say(text) {
  const voice = window.speechSynthesis?.getVoices().find((v) => v.localService && v.lang.startsWith("en"));
  if (!voice || !text) return;
  speechSynthesis.cancel();
  speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(text), { voice }));
}
