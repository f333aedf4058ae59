// Keeps the view supplied with the signal on screen, and the timeline of all of it.

import { get, oneAtATime } from "../api.js";
import { report } from "../widgets.js";
import { PLACE } from "./view.js";

const MARGIN = 0.25; // screens loaded on either side, so that dragging shows no edge
const AHEAD_S = 10; // while following, reach the newest signal however narrow the screen
const COLUMNS_PER_PX = 2;
const MAX_COLUMNS = 20_000;
const TIMELINE_PIXELS = 2000; // it is loaded again once it has grown by about one of these

export function keepLoaded(view, signal) {
  const path = `recordings/${view.about.id}`;
  let held = { settings: "" };

  const loadWindow = oneAtATime(async () => {
    const { about, shownLeads: leads, speed, spanS } = view;
    const filter = view.filtered ? "filtered" : "raw";
    const settings = [leads, speed, filter].join();
    const covered = held.start_s <= view.startS && view.endS <= held.end_s;
    const outgrown = held.about !== about && held.end_s > held.about?.end_s;
    if (!spanS || (settings === held.settings && covered && !outgrown)) return;
    const start_s = view.startS - MARGIN * spanS;
    const end_s = view.endS + MARGIN * spanS + (view.following ? AHEAD_S : 0);
    const presentS = Math.min(end_s, about.end_s) - Math.max(start_s, about.start_s);
    const columns = Math.min(MAX_COLUMNS, 10 + Math.round(presentS * view.pxPerS * COLUMNS_PER_PX));
    held = { settings, start_s, end_s, about }; // even if it fails, or each frame would ask again
    const query = { start_s, end_s, columns, lead: leads, view: filter };
    await get(`${path}/signal`, query, signal).then(
      (window) => view.set({ window: { ...window, leads } }),
      report,
    );
  });
  view.on(["corrections"], () => (held = { settings: "" }));
  view.on([...PLACE, "leads", "cartLayout", "filtered", "about", "corrections"], loadWindow);

  let dueMs = 0;
  const loadTimeline = oneAtATime(async () => {
    if (performance.now() < dueMs) return;
    dueMs = performance.now() + (1000 * (view.about.end_s - view.about.start_s)) / TIMELINE_PIXELS;
    await get(`${path}/timeline`, {}, signal).then((timeline) => view.set({ timeline }), report);
  });
  // After the signal, which is wanted first.
  view.on(["window"], () => view.timeline || loadTimeline());
  view.on(["corrections"], () => (dueMs = 0));
  view.on(["about", "corrections"], loadTimeline);
}
