// What analysis found, drawn over the paper.

import { BOLD_FONT, FONT, colour } from "../canvas.js";
import { RULES } from "../rules.js";

// The name of each kind of episode, and the colour that marks it.
const UNALARMED_TONES = { wheeze: "medium" };
export const EPISODES = Object.fromEntries(
  Object.entries(RULES.kinds).map(([kind, { text, priority }]) => [
    kind,
    [text, priority ?? UNALARMED_TONES[kind] ?? "stale"],
  ]),
);
const SHORT_NAMES = {
  "Ventricular fibrillation": "VF",
  "Ventricular tachycardia": "VT",
  "Atrial fibrillation": "AF",
};
const BAND_PX = 18;
const CROWDED_MM_PER_S = 10; // any slower, and only abnormal beats are labelled
const WAVES = { P: ["p_on", "p_off"], QRS: ["qrs_on", "qrs_off"], T: ["t_on", "t_off"] };

export function episodeName({ kind, pitch_hz }) {
  return EPISODES[kind][0] + (pitch_hz ? `, ${Math.round(pitch_hz)} Hz` : "");
}

/** Episodes with the most urgent last, so that it is drawn on top. */
export function inDrawingOrder(episodes) {
  const rank = ({ kind }) => Object.keys(EPISODES).indexOf(kind);
  return episodes.toSorted((one, other) => rank(other) - rank(one));
}

export function drawEpisodes(surface, view) {
  const span = ({ start_s, end_s }) => [view.xOf(start_s), (end_s - start_s) * view.pxPerS];
  for (const gap of view.window.gaps) {
    const [x, width] = span(gap);
    surface.hatch(x, 0, Math.max(width, 1), surface.height, colour("hatch"));
    if (gap.reason === "lost") drawBand(surface, x, width, "No signal", "stale");
  }
  for (const episode of inDrawingOrder(view.window.episodes)) {
    drawBand(surface, ...span(episode), episodeName(episode), EPISODES[episode.kind][1]);
  }
  for (const atS of view.window.symptoms_s) {
    surface.box(view.xOf(atS) - 1, 0, 2, surface.height, colour("pen"));
    surface.text("Symptom", view.xOf(atS) + 5, 2 * BAND_PX, colour("pen"), "left", BOLD_FONT);
  }
}

export function drawLabels(surface, view, y) {
  for (const { sample, label } of view.window.beats) {
    const normal = label === "N";
    if (normal && view.speed < CROWDED_MM_PER_S) continue;
    const ink = colour(normal ? "ink-soft" : "ink-alert");
    surface.text(
      label,
      view.xOf(sample / view.about.rate_hz),
      y,
      ink,
      "center",
      normal ? FONT : BOLD_FONT,
    );
  }
}

/** A bar under each wave from its onset to its end, with ticks that reach up to the trace. */
export function drawWaves(surface, view, row) {
  if (view.speed <= CROWDED_MM_PER_S) return;
  const y = row.baselineY + 30;
  for (const beat of view.window.beats) {
    for (const [name, points] of Object.entries(WAVES)) {
      if (points.some((point) => beat[point] === null)) continue;
      const ink = colour(`wave-${name.toLowerCase()}`);
      const endsS = points.map((point) => beat[point] / view.about.rate_hz);
      const [left, right] = endsS.map((atS) => view.xOf(atS));
      for (const atS of endsS) {
        const top = row.yOf(row.valueAt(atS) ?? row.level) - 4;
        surface.box(view.xOf(atS) - 0.5, top, 1, y - top, ink);
      }
      surface.box(left - 0.5, y, right - left + 1, 3, ink);
      if (name !== "QRS" || view.speed > 25)
        surface.text(name, (left + right) / 2, y + 15, ink, "center");
    }
  }
}

function drawBand(surface, x, width, name, tone) {
  const left = Math.max(x, 0);
  if (x + width <= 0) return;
  surface.box(left, 0, Math.max(2, x + width - left), BAND_PX, colour(tone));
  surface.pen.font = BOLD_FONT;
  const fits = (words) => surface.pen.measureText(words).width + 8 <= x + width - left;
  const label = [name, name.split(",")[0], SHORT_NAMES[name] ?? ""].find(fits) ?? "";
  surface.text(label, left + 5, 13, tone === "high" ? "#fff" : "#000", "left", BOLD_FONT);
}
