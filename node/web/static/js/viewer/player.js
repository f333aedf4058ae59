// Listening to breath sounds, from the left edge of the screen on.

import { url } from "../api.js";
import { eachFrame } from "../canvas.js";
import { h, setText } from "../dom.js";
import { report } from "../widgets.js";

const LONGEST_S = 120; // in one go

export function playButton(view, signal) {
  const audio = h("audio", { onplaying: showState, onpause: showState, onerror: showState });
  const button = h("button", { class: "primary", onclick: toggle }, "Play");
  let fromS = 0;

  function toggle() {
    if (!audio.paused) return audio.pause();
    view.set({ following: false });
    fromS = view.startS;
    const range = { start_s: fromS, end_s: fromS + LONGEST_S, lead: view.lead };
    audio.src = url(`recordings/${view.about.id}/sound`, range);
    audio.play().catch(report);
  }

  function showState() {
    setText(button, audio.paused ? "Play" : "Stop");
    if (audio.paused) view.set({ playingS: null });
  }

  eachFrame(() => {
    if (audio.paused) return;
    const playingS = fromS + audio.currentTime;
    view.set(playingS > view.endS ? { playingS, startS: playingS } : { playingS });
  }, signal);
  signal.addEventListener("abort", () => audio.pause());
  return [button, audio];
}
