// What is on screen by frequency: its spectrum, and a heatmap that lines up with the paper.

import { get, oneAtATime } from "../api.js";
import { Surface, colour, multiples, quantiles, roundStep } from "../canvas.js";
import { h, setText } from "../dom.js";
import { report } from "../widgets.js";
import { PLACE } from "./view.js";

const SETTLE_MS = 200; // so that nothing is computed while the paper is being dragged
const AHEAD_S = 8;
const RANGE_DB = 40;
const SPECTRUM_RANGE_DB = 80;
const RAMP = [
  [8, 11, 16],
  [59, 15, 112],
  [140, 41, 129],
  [222, 73, 104],
  [254, 159, 109],
  [252, 253, 191],
];
const LOG_TICKS_HZ = [1, 2, 5, 10, 20, 50];

export function heatmapPanel(view, signal) {
  const linear = view.about.kind === "breath";
  const name = linear ? "Spectrogram" : "Scalogram";
  const { element, surface, caption, redraw } = panel(name, "heatmap", signal, () => {
    if (!shown) return;
    const { map, image } = shown;
    const width = (map.end_s - map.start_s) * view.pxPerS;
    surface.pen.drawImage(image, view.xOf(map.start_s), 0, width, surface.height);
    const hertz = map.frequencies_hz;
    for (const tickHz of linear ? multiples(400, 400, hertz.at(-1)) : LOG_TICKS_HZ) {
      const row = hertz.findIndex((each) => each >= tickHz);
      const y = surface.height * (1 - (row + 0.5) / hertz.length);
      if (row < 0 || y < 10 || y > surface.height - 6) continue;
      surface.box(0, y - 8, 54, 15, "#000a");
      surface.text(`${tickHz} Hz`, 4, y + 4, "#fff");
    }
    if (view.playingS !== null) surface.box(view.xOf(view.playingS), 0, 2, surface.height, "#fff");
  });
  let shown = null;
  view.on([...PLACE, "playingS"], redraw);
  whenSettled(view, signal, async (query) => {
    const columns = Math.max(10, Math.round(view.widthPx / 2));
    const ahead = { end_s: query.end_s + (view.following ? AHEAD_S : 0), columns };
    const map = await get(
      `recordings/${view.about.id}/${name.toLowerCase()}`,
      { ...query, ...ahead },
      signal,
    );
    shown = map.levels_db.length ? { map, image: paint(map.levels_db) } : null;
    const scale = `${view.about.leads[query.lead].name}, over a range of ${RANGE_DB} dB`;
    setText(caption, shown ? scale : "Zoom in on some signal to see it.");
    redraw();
  });
  return element;
}

export function spectrumPanel(view, signal) {
  const { element, surface, caption, redraw } = panel("Spectrum", "spectrum", signal, () => {
    if (shown) drawSpectrum(surface, shown, colour(view.about.kind));
  });
  let shown = null;
  whenSettled(view, signal, async (query) => {
    shown = await get(`recordings/${view.about.id}/spectrum`, query, signal);
    setText(caption, `${view.about.leads[query.lead].name}, on screen`);
    redraw();
  });
  return element;
}

function panel(title, name, signal, draw) {
  const canvas = h("canvas", { role: "img", "aria-label": title });
  const caption = h("small");
  const redraw = () => {
    surface.clear();
    draw();
  };
  const surface = new Surface(canvas, redraw, signal);
  const element = h("section", { class: `card ${name}` }, h("h2", {}, title, caption), canvas);
  return { element, surface, caption, redraw };
}

/** Call `load(query)` for what is on screen once it stands still, or as new signal arrives. */
function whenSettled(view, signal, load) {
  let timer;
  const loadNow = oneAtATime(() => {
    const filter = view.filtered ? "filtered" : "raw";
    return load({ start_s: view.startS, end_s: view.endS, lead: view.lead, view: filter }).catch(
      report,
    );
  });
  const loadSoon = () => {
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || loadNow(), SETTLE_MS);
  };
  view.on(["window"], loadSoon);
  view.on(PLACE, () => view.following || loadSoon());
}

/** One pixel for each level, with the lowest frequency at the bottom. */
function paint(levelsDb) {
  const pixels = new ImageData(levelsDb[0].length, levelsDb.length);
  levelsDb
    .toReversed()
    .flat()
    .forEach((levelDb, index) => {
      const along = Math.max(0, 1 + levelDb / RANGE_DB) * (RAMP.length - 1);
      const [below, above] = [RAMP[Math.floor(along)], RAMP[Math.ceil(along)]];
      const mixed = below.map((part, channel) => part + (above[channel] - part) * (along % 1));
      pixels.data.set([...mixed, 255], 4 * index);
    });
  const image = new OffscreenCanvas(pixels.width, pixels.height);
  image.getContext("2d").putImageData(pixels, 0, 0);
  return image;
}

function drawSpectrum(surface, { frequencies_hz, power_db }, ink) {
  const [peakDb] = quantiles(power_db, 1);
  if (peakDb === undefined) {
    surface.text("Too little signal on screen", surface.width / 2, 60, colour("muted"), "center");
    return;
  }
  const [left, bottom, topHz] = [48, surface.height - 18, frequencies_hz.at(-1)];
  const xOf = (hertz) => left + (hertz / topHz) * (surface.width - left - 1);
  const yOf = (db) => 8 + Math.min(1, (peakDb - db) / SPECTRUM_RANGE_DB) * (bottom - 8);
  for (const downDb of multiples(20, 0, SPECTRUM_RANGE_DB)) {
    const y = Math.round(yOf(peakDb - downDb));
    surface.box(left, y, surface.width, 1, colour("line"));
    surface.text(`${-downDb || 0} dB`, left - 5, y + 4, colour("muted"), "right");
  }
  for (const hertz of multiples(roundStep((70 * topHz) / surface.width), 0, topHz * 0.95)) {
    surface.box(Math.round(xOf(hertz)), 8, 1, bottom - 8, colour("line"));
    surface.text(hertz || "0 Hz", xOf(hertz), surface.height - 3, colour("muted"), "center");
  }
  surface.trace(power_db, 0, power_db.length, (index) => xOf(frequencies_hz[index]), yOf, ink, 1.2);
}
