// The sound of the most urgent alarm, in bursts patterned on IEC 60601-1-8.

import { setText } from "../dom.js";
import { RULES, highest } from "../rules.js";
import { watchWard } from "./stream.js";

const BURSTS = {
  high: { pitchHz: 880, startsS: [0, 0.2, 0.4, 0.8, 1, 1.8, 2, 2.2, 2.6, 2.8], everyS: 8 },
  medium: { pitchHz: 660, startsS: [0, 0.35, 0.7], everyS: 15 },
  low: { pitchHz: 440, startsS: [0, 0.35], everyS: 30 },
};
const PULSE_S = 0.15;
const VOLUME = 0.3;
const PAUSE = "leadwire.pause"; // shared by a browser's tabs

let audio; // browsers allow sound only once the page has been touched
let last = { priority: null, atMs: 0 };

export function soundAlarms(button) {
  let waiting = [];
  const showState = () => {
    const leftS = pauseLeftS(waiting);
    button.ariaPressed = Boolean(audio) && !leftS;
    setText(button, !audio ? "Sound off" : leftS ? `Paused ${Math.ceil(leftS)} s` : "Sound on");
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
    if (audio && !pauseLeftS(waiting)) {
      const pause = { fromMs: Date.now(), calls: waiting.map(callOf) };
      localStorage.setItem(PAUSE, JSON.stringify(pause));
    } else {
      endPause();
      audio ??= new AudioContext();
      pulse(BURSTS.low.pitchHz, 0); // so that the volume can be checked
    }
    showState();
  });
  showState();
  // Timed by the stream, since the timers of a hidden tab are slowed down.
  watchWard((ward) => {
    waiting = ward.alarms;
    const priority = highest(waiting) ?? (ward.connected ? null : "low");
    sound(audio && !pauseLeftS(waiting) ? priority : null);
    showState();
  });
}

export function endPause() {
  localStorage.removeItem(PAUSE);
}

function callOf(alarm) {
  return `${alarm.id} ${alarm.priority} ${alarm.waiting_since}`;
}

/** A pause runs out by itself, and a high alarm that was not sounding when it began ends it. */
function pauseLeftS(waiting) {
  const pause = JSON.parse(localStorage.getItem(PAUSE));
  if (!pause) return 0;
  const pausedS = (Date.now() - pause.fromMs) / 1000;
  const isNew = (alarm) => alarm.priority === "high" && !pause.calls.includes(callOf(alarm));
  if (pausedS >= 0 && pausedS < RULES.sound_pause_s && !waiting.some(isNew)) {
    return RULES.sound_pause_s - pausedS;
  }
  endPause();
  return 0;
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
