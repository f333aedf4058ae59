// A tile's trace. Like a bedside monitor's it is overwritten in place, so a frame costs a few pixels.

import { PX_PER_MM, Surface, colour, quantiles } from "../canvas.js";

const PX_PER_S = 25 * PX_PER_MM;
const ERASER_PX = 14;
const MARGIN_PX = 4;
const GAINS_MM_PER_MV = [10, 5, 2.5, 1]; // never more, or a flat line's noise could pass for beats

export class Sweep {
  #surface;
  #tape;
  #kind;
  #scale = null;
  #drawnS = null; // null while the trace stands still

  constructor(canvas, signal) {
    const redraw = () => {
      this.#scale = null;
      this.#drawnS = null;
      if (this.#tape) this.load(this.#tape, this.#kind);
    };
    this.#surface = new Surface(canvas, redraw, signal);
  }

  /** The gain in words, or "" if the signal has none. */
  get gain() {
    return this.#scale?.words ?? "";
  }

  /** Take what a tape now holds. Unless it has only `grown`, all of it is drawn anew. */
  load(tape, kind, grown = false) {
    if (tape !== this.#tape || tape.lead?.unit !== this.#scale?.unit) this.#scale = null;
    this.#tape = tape;
    this.#kind = kind;
    const scale = tape.lead && this.#fit();
    if (scale !== this.#scale || this.#drawnS === null) {
      this.#scale = scale;
      this.#standStill();
    } else if (!grown) {
      // Two strips are filtered apart, and a step between them would mislead.
      this.#drawnS = -Infinity;
    }
  }

  /** Show the last seconds in grey, with no cursor. */
  freeze() {
    if (this.#drawnS !== null) this.#standStill();
  }

  /** Draw on up to a position. */
  sweepTo(positionS) {
    const { width } = this.#surface;
    if (!this.#scale || !width) return;
    const oldestS = positionS - (width - ERASER_PX) / PX_PER_S;
    if (this.#drawnS === null || this.#drawnS < oldestS || this.#drawnS > positionS) {
      this.#surface.clear();
      this.#drawnS = oldestS;
    }
    const pageS = width / PX_PER_S;
    for (let page = Math.floor(this.#drawnS / pageS); page * pageS <= positionS; page++) {
      const [fromX, toX] = [this.#drawnS, positionS].map((atS) => (atS - page * pageS) * PX_PER_S);
      this.#erase(Math.max(0, fromX) + 2, Math.min(width, toX) + ERASER_PX);
      this.#draw(this.#drawnS, positionS, page * pageS, this.#kind);
    }
    this.#drawnS = positionS;
  }

  #standStill() {
    this.#drawnS = null;
    this.#surface.clear();
    if (!this.#scale) return;
    const { endS } = this.#tape;
    const leftS = endS - this.#surface.width / PX_PER_S;
    this.#draw(leftS, endS, leftS, "stale");
  }

  #erase(fromX, toX) {
    const { pen, width, height } = this.#surface;
    pen.clearRect(fromX, 0, toX - fromX, height);
    if (toX > width) pen.clearRect(0, 0, toX - width, height);
  }

  #draw(fromS, toS, leftS, tone) {
    const { middle, pxPerUnit } = this.#scale;
    const { height } = this.#surface;
    const yOf = (value) => height / 2 - (value - middle) * pxPerUnit;
    for (const { startS, stepS, values, preview } of this.#tape.layers) {
      const [first, last] = [fromS, toS].map((atS) => Math.floor((atS - startS) / stepS));
      const xOf = (index) => (startS + index * stepS - leftS) * PX_PER_S;
      const ink = colour(tone === "ecg" && preview ? "preview" : tone);
      if (last > first) this.#surface.trace(values, first, last, xOf, yOf, ink, 1.5);
    }
  }

  /** The scale in use for as long as it serves, since each change redraws the whole trace. */
  #fit() {
    const { unit } = this.#tape.lead;
    const values = [].concat(...this.#tape.layers.map((layer) => layer.values));
    const [low, high] = quantiles(values, 0.002, 0.998);
    const room = this.#surface.height - 2 * MARGIN_PX;
    if (low === undefined || room <= 0) return this.#scale;
    const calibrated = this.#kind === "ecg" && unit === "mV";
    const roomy = (0.8 * room) / (high - low || Infinity);
    const gain = GAINS_MM_PER_MV.find((mm) => mm * PX_PER_MM * (high - low) <= room) ?? 1;
    const old = this.#scale;
    const reach = old && Math.max(high - old.middle, old.middle - low) * old.pxPerUnit;
    const tooSmall = old && (calibrated ? old.gain < gain : roomy > 5 * old.pxPerUnit);
    if (old && reach <= room / 2 + MARGIN_PX && !tooSmall) return old;
    const middle = (low + high) / 2;
    return calibrated
      ? { unit, middle, gain, pxPerUnit: gain * PX_PER_MM, words: `${gain} mm/mV` }
      : { unit, middle, pxPerUnit: roomy, words: "auto gain" };
  }
}
