// The whole recording in one strip: heart rate, episodes and gaps. Press it to go there.

import { Surface, colour, multiples, quantiles } from "../canvas.js";
import { h } from "../dom.js";
import { day } from "../format.js";
import { EPISODES, inDrawingOrder } from "./marks.js";
import { PLACE } from "./view.js";

const LANE_PX = 9; // for episodes
const AXIS_PX = 16;
const STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200];
const DAY_S = 86_400;
const LABEL_PX = 80;
const BPM_STEP = 20;
const KEY_STEP = 0.01; // of the whole

export function timelineOf(view, signal) {
  const canvas = h("canvas");
  const cursor = h("div", { class: "cursor" });
  const slider = {
    role: "slider",
    tabindex: 0,
    "aria-label": "Timeline of heart rate and episodes",
  };
  const element = h(
    "div",
    { class: "timeline", "data-kind": view.about.kind, ...slider },
    canvas,
    cursor,
  );
  const draw = () => drawTimeline(surface, view);
  const surface = new Surface(canvas, draw, signal);
  const lengthS = () => view.about.end_s - view.about.start_s;

  view.on(["timeline", "about"], draw);
  view.on([...PLACE, "about"], () => {
    const percent = (100 * (view.startS - view.about.start_s)) / lengthS();
    cursor.style.left = `${percent}%`;
    cursor.style.width = `${Math.min(100, (100 * view.spanS) / lengthS())}%`;
    if (view.following) return;
    element.ariaValueNow = percent.toFixed(1);
    element.ariaValueText = view.timeLabel(view.startS);
  });

  const seek = ({ clientX }) => {
    const { left, width } = canvas.getBoundingClientRect();
    view.moveTo(view.about.start_s + (lengthS() * (clientX - left)) / width - view.spanS / 2);
  };
  element.addEventListener("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId);
    seek(event);
  });
  element.addEventListener("pointermove", (event) => {
    if (element.hasPointerCapture(event.pointerId)) seek(event);
  });
  element.addEventListener("keydown", (event) => {
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!direction) return;
    event.stopPropagation();
    view.moveTo(view.startS + direction * KEY_STEP * lengthS());
  });
  return element;
}

function drawTimeline(surface, view) {
  const { start_s, end_s } = view.about;
  const pxPerS = surface.width / (end_s - start_s);
  const xOf = (atS) => (atS - start_s) * pxPerS;
  const bottom = surface.height - AXIS_PX;
  surface.clear();
  drawTimes(surface, view, xOf, pxPerS);
  if (!view.timeline) return;
  drawRates(surface, view.timeline, xOf, bottom - LANE_PX - 3);
  for (const [fromS, toS] of view.timeline.gaps_s) {
    const width = (toS - fromS) * pxPerS;
    if (width < 8) surface.box(xOf(fromS), 0, Math.max(1, width), bottom, colour("line-strong"));
    else surface.hatch(xOf(fromS), 0, width, bottom, colour("line-strong"));
  }
  for (const { kind, start_s: fromS, end_s: toS } of inDrawingOrder(view.timeline.episodes)) {
    const width = Math.max(2, (toS - fromS) * pxPerS);
    surface.box(xOf(fromS), bottom - LANE_PX, width, LANE_PX, colour(EPISODES[kind][1]));
  }
  for (const atS of view.timeline.symptoms_s) {
    surface.box(xOf(atS) - 1, 0, 2, bottom, colour("accent"));
    surface.text("▼", xOf(atS), 9, colour("accent"), "center");
  }
}

function drawTimes(surface, view, xOf, pxPerS) {
  const leastS = LABEL_PX / pxPerS;
  const stepS = STEPS_S.find((step) => step >= leastS) ?? Math.ceil(leastS / DAY_S) * DAY_S;
  const zeroMs = view.momentOf(0);
  const zeroS = zeroMs === null ? 0 : zeroMs / 1000 - 60 * new Date(zeroMs).getTimezoneOffset();
  for (const localS of multiples(stepS, zeroS + view.about.start_s, zeroS + view.about.end_s)) {
    const atS = localS - zeroS;
    const midnight = zeroMs !== null && localS % DAY_S === 0;
    const time = view.timeLabel(atS).slice(0, stepS < 60 || zeroMs === null ? undefined : -3);
    const label = midnight ? day(view.momentOf(atS + 1)).slice(0, -5) : time;
    surface.box(Math.round(xOf(atS)), 0, 1, surface.height, colour("line"));
    surface.text(label, xOf(atS) + 4, surface.height - 4, colour("muted"));
  }
}

function drawRates(surface, { start_s, step_s, lowest_bpm, highest_bpm }, xOf, height) {
  const [slowest, fastest] = quantiles([...lowest_bpm, ...highest_bpm], 0, 1);
  if (slowest === undefined) return;
  const low = Math.floor((slowest - 5) / BPM_STEP) * BPM_STEP;
  const high = Math.ceil((fastest + 5) / BPM_STEP) * BPM_STEP;
  const yOf = (bpm) => 3 + ((high - bpm) / (high - low)) * (height - 3);
  const values = lowest_bpm.flatMap((lowest, index) => [lowest, highest_bpm[index]]);
  const xAt = (index) => xOf(start_s + (index / 2 + 0.25) * step_s);
  surface.trace(values, 0, values.length, xAt, yOf, colour("ecg"), 1.2);
  surface.text(`${high} bpm`, 5, 13, colour("text"));
  surface.text(low, 5, height, colour("text"));
}
