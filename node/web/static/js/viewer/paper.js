// The paper: a millimetre grid with a row for each lead, or with twelve in three rows of four.

import { BOLD_FONT, PX_PER_MM, Surface, colour, multiples, quantiles } from "../canvas.js";
import { h } from "../dom.js";
import { drawEpisodes, drawLabels, drawWaves } from "./marks.js";
import { PLACE } from "./view.js";

const TOP_MM = 10; // for episodes and beat labels
const BOTTOM_MM = 5; // for times
const TIME_STEPS_S = [1, 2, 5, 10, 30, 60, 120];
const TIME_LABEL_PX = 85;

export class Paper {
  #view;
  #surface;
  #rows = [];

  constructor(view, signal) {
    const canvas = h("canvas", { role: "img", "aria-label": "The signal on millimetre paper" });
    this.element = h("div", { class: "paper", tabindex: 0 }, canvas);
    this.#view = view;
    this.#surface = new Surface(canvas, () => view.set({ widthPx: this.#surface.width }), signal);
    const resize = () => (canvas.style.height = `${Math.round(this.#heightMm * PX_PER_MM)}px`);
    resize();
    view.on(["leads", "cartLayout"], resize);
    view.on(["window", "gain", "cartLayout"], () => this.#layOut());
    const shown = ["window", "gain", "labels", "waves", "playingS", "stale", "following"];
    view.on([...PLACE, ...shown, "cartLayout"], () => this.#draw());
  }

  /** The row nearest to a height on the paper, among those that show a position. */
  rowAt(y, positionS) {
    const distance = (row) => Math.abs(row.baselineY - y);
    const shows = (row) => this.#spanOf(row)[0] <= positionS && positionS <= this.#spanOf(row)[1];
    return this.#rows.filter(shows).toSorted((one, other) => distance(one) - distance(other))[0];
  }

  /** Of a lead that is shown twice, the rhythm strip. */
  rowOf(lead) {
    return this.#rows.findLast((row) => row.lead === lead);
  }

  /** Each lead's line and, if it shares that, its column. Time runs on across the columns. */
  get #places() {
    const { about, leads, inColumns } = this.#view;
    if (!inColumns) return leads.map((lead, line) => ({ lead, line }));
    const cells = about.cart_rows.flatMap((row, line) =>
      row.map((lead, column) => ({ lead, line, column })),
    );
    return [...cells, { lead: about.main_lead, line: about.cart_rows.length }];
  }

  /** The positions between which a row is drawn. */
  #spanOf({ column }) {
    const { startS, endS, about } = this.#view;
    if (column === undefined) return [startS, endS];
    const columnS = (Math.min(endS, about.end_s) - startS) / about.cart_rows[0].length;
    return [startS + column * columnS, startS + (column + 1) * columnS];
  }

  get #lines() {
    return this.#places.at(-1).line + 1;
  }

  get #rowMm() {
    const count = this.#lines;
    if (this.#view.inColumns) return 30;
    if (this.#view.about.kind === "eeg") return count > 8 ? 10 : 20;
    return count === 1 ? 50 : count <= 3 ? 30 : 20;
  }

  get #heightMm() {
    return TOP_MM + this.#lines * this.#rowMm + BOTTOM_MM;
  }

  #layOut() {
    const { window, gain, about } = this.#view;
    const loaded = this.#places.filter(({ lead }) => window?.leads.includes(lead));
    this.#rows = loaded.map(({ lead, line, column }) => {
      const trace = window.traces[window.leads.indexOf(lead)];
      const [low = 0, median = 0, high = 0] = quantiles(trace.values, 0.001, 0.5, 0.999);
      const calibrated = trace.unit === "mV";
      const fitted = (0.07 * gain * this.#rowMm) / (high - low || 1);
      const old = this.#rows.find((row) => row.lead === lead && row.gain === gain);
      const steady = old && fitted > 0.7 * old.mmPerUnit && fitted < 2 * old.mmPerUnit;
      const mmPerUnit = calibrated ? gain : steady ? old.mmPerUnit : fitted;
      // The level holds while it can, or the trace would hop whenever more signal is loaded.
      const held = old && Math.abs(old.level - median) * mmPerUnit < 0.15 * this.#rowMm;
      const level = held ? old.level : median;
      const downMm = about.kind === "ecg" && this.#rowMm > 20 ? 5 : 0; // R waves point up
      const baselineY = (TOP_MM + (line + 0.5) * this.#rowMm + downMm) * PX_PER_MM;
      const yOf = (value) => baselineY - (value - level) * mmPerUnit * PX_PER_MM;
      const valueAt = (atS) =>
        trace.values[Math.round((atS - window.start_s) / window.step_s)] ?? null;
      return { lead, column, trace, calibrated, gain, mmPerUnit, level, baselineY, yOf, valueAt };
    });
  }

  #draw() {
    const [view, surface] = [this.#view, this.#surface];
    surface.box(0, 0, surface.width, surface.height, colour(`paper-${view.about.kind}`));
    if (view.about.kind === "ecg") this.#drawGrid(1, colour("grid-fine"));
    this.#drawGrid(5, colour(view.about.kind === "ecg" ? "grid-bold" : "grid-plain"));
    if (!view.window) {
      surface.text("Loading…", 12, 20, colour("ink"), "left", BOLD_FONT);
      return;
    }
    drawEpisodes(surface, view);
    this.#drawTimes();
    this.#rows.forEach((row) => this.#drawRow(row));
    if (view.labels) drawLabels(surface, view, (TOP_MM - 1) * PX_PER_MM);
    const analysed = this.rowOf(view.about.main_lead);
    if (view.waves && analysed) drawWaves(surface, view, analysed);
    if (view.playingS !== null)
      surface.box(view.xOf(view.playingS), 0, 2, surface.height, colour("pen"));
    if (view.following && view.stale && view.endS >= view.about.end_s - 0.01) {
      surface.text(
        "End of signal · not live",
        surface.width - 6,
        13,
        colour("ink"),
        "right",
        BOLD_FONT,
      );
    }
  }

  /** The grid moves with the signal, as real paper does, and sits on whole pixels. */
  #drawGrid(stepMm, ink) {
    const { width, height } = this.#surface;
    const hair = Math.max(1, Math.floor(devicePixelRatio * 0.75)) / devicePixelRatio;
    const snap = (px) => Math.round(px * devicePixelRatio) / devicePixelRatio;
    const leftPx = this.#view.startS * this.#view.pxPerS;
    for (const px of multiples(stepMm * PX_PER_MM, leftPx, leftPx + width)) {
      this.#surface.box(snap(px - leftPx), 0, hair, height, ink);
    }
    for (const px of multiples(stepMm * PX_PER_MM, 0, height)) {
      this.#surface.box(0, snap(px), width, hair, ink);
    }
  }

  #drawTimes() {
    const [view, surface] = [this.#view, this.#surface];
    const stepS = TIME_STEPS_S.find((step) => step * view.pxPerS >= TIME_LABEL_PX) ?? 300;
    const zeroS = (view.momentOf(0) ?? 0) / 1000; // so that the ticks fall on whole seconds of the day
    for (const atS of multiples(stepS, zeroS + view.startS - stepS, zeroS + view.endS)) {
      const x = Math.round(view.xOf(atS - zeroS));
      surface.box(x, surface.height - 8, 1, 8, colour("ink-soft"));
      surface.text(view.timeLabel(atS - zeroS), x + 4, surface.height - 4, colour("ink-soft"));
    }
  }

  #drawRow(row) {
    const { trace, column, calibrated, baselineY, yOf } = row;
    const [view, surface] = [this.#view, this.#surface];
    const { start_s, step_s } = view.window;
    const [first, last] = this.#spanOf(row).map((atS) => Math.floor((atS - start_s) / step_s));
    const left = view.xOf(this.#spanOf(row)[0]);
    const xOf = (index) => view.xOf(start_s + index * step_s);
    // Lines no wider than a pixel are drawn far faster, which tells on a dense trace.
    const dense = view.about.kind !== "ecg" || view.speed < 25;
    surface.trace(
      trace.values,
      first,
      last + 1,
      xOf,
      yOf,
      colour("ink"),
      dense ? 1 / devicePixelRatio : 1.2,
    );

    const kind = view.about.kind;
    const name = calibrated || kind === "breath" ? trace.name : `${trace.name} (no scale)`;
    const nameY =
      kind === "eeg" ? baselineY - 5 : baselineY - Math.min(13, this.#rowMm / 2 - 3) * PX_PER_MM;
    surface.pen.font = BOLD_FONT;
    surface.box(
      left + 8,
      nameY - 11,
      surface.pen.measureText(name).width + 8,
      15,
      colour(`paper-${kind}`),
    );
    surface.text(name, left + 12, nameY, colour("ink"), "left", BOLD_FONT);
    if (column) {
      surface.box(left, baselineY - 3 * PX_PER_MM, 1, 6 * PX_PER_MM, colour("ink-soft"));
    } else if (calibrated && kind === "ecg") {
      surface.box(2, baselineY, 3, -view.gain * PX_PER_MM, colour("pen")); // 1 mV
    }
  }
}
