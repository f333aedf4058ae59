// A recording that is still growing: its state, and keeping up with its end.

import { get } from "../api.js";
import { eachFrame } from "../canvas.js";
import { fill, h, setText } from "../dom.js";
import { figure } from "../format.js";
import { Playhead } from "../live/playhead.js";
import { watchWard } from "../live/stream.js";
import { isOnTime, stateOf } from "../live/tile.js";
import { report } from "../widgets.js";

const ANALYSIS_TICKS = 2; // findings follow their signal by a moment, so it is read again

/** With `follow`, the view goes to the end at once, unless the recording is over. */
export function liveState(view, follow, signal) {
  const badge = h("span", { class: "state" });
  const rate = h("b", { class: "pulse" });
  const onclick = () => view.set({ following: !view.following });
  const button = h("button", { onclick, "aria-keyshortcuts": "L" }, "Follow live");
  const element = h("div", { class: "row" });
  let playhead = new Playhead();
  let live = false;
  let rereads = 0;
  view.on(["following"], () => (button.ariaPressed = view.following));

  watchWard((ward) => {
    const tile = ward.tiles.find((each) => each.device_id === view.about.device_id);
    const ours = tile?.recording_id === view.about.id;
    live = ours && isOnTime(tile, ward);
    if (follow && ours && tile.state !== "finished") view.set({ following: true });
    follow = false;
    if (ours !== element.hasChildNodes()) fill(element, ours && [badge, rate, button]);
    if (!ours) {
      // A change of rate starts a new recording of the same patient.
      const goesOn = tile?.recording_id && tile.patient.id === view.about.patient.id;
      if (view.following && goesOn) location.replace(`#/recording/${tile.recording_id}`);
      return;
    }
    const { state, text } = stateOf(tile, ward);
    badge.dataset.state = state;
    setText(badge, text);
    setText(rate, live && tile.kind === "ecg" ? `${figure(tile.heart_rate_bpm)} bpm` : "");
    button.hidden = !live;
    if (live) playhead.follow(tile.end_s, tile.behind_s);
    else playhead = new Playhead();
    if (view.following && !live) view.set({ startS: tile.end_s });
    if (tile.end_s > view.about.end_s) rereads = ANALYSIS_TICKS;
    if (ward.connected && rereads-- > 0) {
      get(`recordings/${view.about.id}`, {}, signal).then((about) => view.set({ about }), report);
    }
    if (view.stale === live) view.set({ stale: !live });
  }, signal);

  eachFrame((nowMs) => {
    if (live && view.following) view.set({ startS: playhead.advance(nowMs) - view.spanS });
  }, signal);
  return element;
}
