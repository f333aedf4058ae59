// The sound of the most urgent alarm, in bursts patterned on IEC 60601-1-8.

import { setText } from "../dom.js";
import { watchWard } from "./stream.js";

const BURSTS = {
  high: { pitchHz: 880, startsS: [0, 0.2, 0.4, 0.8, 1, 1.8, 2, 2.2, 2.6, 2.8], everyS: 8 },
  medium: { pitchHz: 660, startsS: [0, 0.35, 0.7], everyS: 15 },
  low: { pitchHz: 440, startsS: [0, 0.35], everyS: 30 },
};
const PULSE_S = 0.15;
const VOLUME = 0.3;
const MUTED = "leadwire.muted";

let audio; // browsers allow sound only once the page has been touched
let last = { priority: null, atMs: 0 };
let linked = new Set(); // the devices that were in touch at the last news

export function soundAlarms(button) {
  const isOn = () => Boolean(audio) && !localStorage.getItem(MUTED);
  const showState = () => {
    button.ariaPressed = isOn();
    setText(button, isOn() ? "Sound on" : "Sound off");
  };
  const allow = ({ target }) => {
    if (target === button) return;
    if (!audio && navigator.userActivation.hasBeenActive) audio = new AudioContext();
    showState();
  };
  addEventListener("click", allow);
  addEventListener("keyup", allow);
  addEventListener("storage", showState);
  button.addEventListener("click", () => {
    localStorage.setItem(MUTED, isOn() ? "yes" : "");
    audio ??= new AudioContext();
    if (isOn()) pulse(BURSTS.low.pitchHz, 0); // so that the volume can be checked
    showState();
  });
  showState();
  // Timed by the stream, since the timers of a hidden tab are slowed down.
  watchWard((ward) => {
    const contactLost = aLinkWentDown(ward.tiles) || !ward.connected;
    const priority = ward.alarms[0]?.priority ?? (contactLost ? "low" : null);
    sound(isOn() ? priority : null);
  });
}

function aLinkWentDown(tiles) {
  const before = linked;
  linked = new Set(tiles.filter((tile) => tile.state !== "link_down").map((t) => t.device_id));
  return tiles.some((tile) => before.has(tile.device_id) && !linked.has(tile.device_id));
}

function sound(priority) {
  const burst = BURSTS[priority];
  const nowMs = performance.now();
  if (priority === last.priority && !(nowMs - last.atMs >= burst?.everyS * 1000)) return;
  last = { priority, atMs: nowMs };
  burst?.startsS.forEach((startS) => pulse(burst.pitchHz, startS));
}

function pulse(pitchHz, afterS) {
  const startS = audio.currentTime + afterS;
  const tone = new OscillatorNode(audio, { type: "triangle", frequency: pitchHz });
  const volume = new GainNode(audio, { gain: 0 });
  volume.gain.setTargetAtTime(VOLUME, startS, 0.005);
  volume.gain.setTargetAtTime(0, startS + PULSE_S - 0.03, 0.008);
  tone.connect(volume).connect(audio.destination);
  tone.start(startS);
  tone.stop(startS + PULSE_S + 0.03);
}
