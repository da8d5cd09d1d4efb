// Tones and speech, for eyes that are closed or busy.

// Pitches in hertz, played in turn, and where from left (-1) to right (1).
const TUNES = {
  high: [[880], 0], low: [[392, 330], 0], beep: [[660], 0], done: [[523, 659, 784], 0],
  call: [[988, 740, 988, 740, 988, 740], 0],
  // Each item of the menu has its own, for devices that have no voice.
  forward: [[523, 784], 0], backward: [[523, 349], 0], left: [[440], -1], right: [[698, 698], 1],
  turn_around: [[523, 784, 523], 0], park: [[392, 330, 262], 0], help: [[988, 740, 988], 0],
  more: [[587, 587, 587], 0], wake: [[659, 880], 0],
};
const NOTE_S = 0.14;

// It runs at once only in a kiosk, or if the page was reached by a click. Otherwise it needs a touch.
const audio = new AudioContext();
for (const kind of ["click", "keydown"]) addEventListener(kind, () => audio.resume(), { capture: true });

export const maySound = () => audio.state === "running";

export function play(tune) {
  if (!maySound() || !tune) return;
  const [pitches, pan] = TUNES[tune] ?? TUNES.beep;
  pitches.forEach((frequency, index) => {
    const [tone, volume] = [new OscillatorNode(audio, { frequency }), new GainNode(audio, { gain: 0 })];
    const start = audio.currentTime + index * NOTE_S;
    volume.gain.setTargetAtTime(0.25, start, 0.005).setTargetAtTime(0, start + 0.7 * NOTE_S, 0.01);
    tone.connect(volume).connect(new StereoPannerNode(audio, { pan })).connect(audio.destination);
    tone.start(start);
    tone.stop(start + NOTE_S);
  });
}

/** Only a voice on this device will do: the others send their text over the network. */
export const voice = (language = document.documentElement.lang) =>
  window.speechSynthesis?.getVoices().find((v) => v.localService && v.lang.startsWith(language));

let urgentIsOn = false;
let waiting = null;

/** Newer words cut older ones short, unless those are urgent; then only the newest wait. */
export function say(text, urgent = false, language = undefined) {
  const speaker = voice(language);
  if (!text || !speaker) return;
  if (urgentIsOn && speechSynthesis.speaking && !urgent) return void (waiting = text);
  [urgentIsOn, waiting] = [urgent, null];
  speechSynthesis.cancel();
  const utterance = Object.assign(new SpeechSynthesisUtterance(text), { voice: speaker, lang: speaker.lang });
  utterance.onend = () => {
    urgentIsOn = false;
    say(waiting);
  };
  speechSynthesis.speak(utterance);
}
