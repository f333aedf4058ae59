// What a tile can draw: exact signal where it has come, and previews for the rest, on one time axis.

import { quantiles } from "../canvas.js";

const KEPT_S = 20;
const HIGH_PASS_HZ = 0.5; // as in a bedside monitor
const OVERLAP_S = 2; // runs that overlap by more are not parts of one signal

export class Tape {
  layers = []; // each has `startS`, `stepS`, `values` and `preview`
  lead = null; // the name and unit of the newest signal
  endS = null;
  previewed = false; // whether the newest signal is a preview
  #acquiredS = 0; // when the end was, by the receiver's clock
  #origins = new Map(); // where each run begins, so that a change of rate does not break the trace
  #strip = null;
  #blocks = [];

  /** Take the newest exact signal. */
  replace(strip) {
    this.#strip = this.#placed(strip);
    this.#compose();
  }

  /** Take previews. True if one of them fills a hole, rather than adds to the end. */
  add(blocks) {
    const endS = this.endS;
    const placed = blocks.map((block) => this.#placed(block)).filter(Boolean);
    this.#blocks = [...this.#blocks, ...placed].filter((each) => each.endS > this.endS - KEPT_S);
    this.#compose();
    return placed.some((each) => each.endS < endS);
  }

  #placed({ run, start_s, step_s, acquired_s, trace }) {
    const lengthS = step_s * trace.values.length;
    if (!this.#origins.has(run)) {
      const afterS = acquired_s - lengthS - this.#acquiredS;
      if (afterS < -OVERLAP_S && acquired_s <= this.#acquiredS) return null;
      const follows = this.endS !== null && afterS >= -OVERLAP_S;
      const startS = follows ? this.endS + Math.max(0, afterS) : (this.endS ?? 0) + KEPT_S;
      this.#origins.set(run, startS - start_s);
    }
    const startS = this.#origins.get(run) + start_s;
    const piece = { startS, stepS: step_s, endS: startS + lengthS, ...trace };
    if (this.endS === null || piece.endS > this.endS) {
      [this.endS, this.#acquiredS] = [piece.endS, acquired_s];
      this.lead = { name: trace.name, unit: trace.unit };
    }
    return piece;
  }

  #compose() {
    const { name, unit } = this.lead;
    const isOfLead = (piece) => piece?.name === name && (piece.unit === "mV") === (unit === "mV");
    const blocks = this.#blocks.filter(isOfLead);
    const exact = isOfLead(this.#strip) && this.#strip.endS > this.endS - KEPT_S && this.#strip;
    const preview = blocks.length > 0 && steadied(joined(blocks));
    this.previewed = Boolean(preview) && !(exact.endS >= this.endS);
    this.layers = [
      exact && levelled(exact),
      preview && { ...(exact ? without(preview, exact) : preview), preview: true },
    ].filter(Boolean);
  }
}

function joined(blocks) {
  const { stepS } = blocks[0];
  const startS = Math.min(...blocks.map((block) => block.startS));
  const indexOf = (atS) => Math.round((atS - startS) / stepS);
  const values = Array(indexOf(Math.max(...blocks.map((block) => block.endS)))).fill(null);
  for (const block of blocks) {
    const first = indexOf(block.startS);
    block.values.forEach((value, index) => (values[first + index] = value));
  }
  return { startS, stepS, values };
}

/** Without its baseline's wander. The filter is causal, so what has been drawn stays true. */
function steadied(layer) {
  const share = 1 - Math.exp(-2 * Math.PI * HIGH_PASS_HZ * layer.stepS);
  let level = null;
  const values = layer.values.map((value) => {
    if (value === null) return (level = null);
    level = level === null ? value : level + share * (value - level);
    return value - level;
  });
  return { ...layer, values };
}

/** About zero, as a preview is, whatever offset the board has. */
function levelled(layer) {
  const [middle] = quantiles(layer.values, 0.5);
  return { ...layer, values: layer.values.map((value) => (value === null ? null : value - middle)) };
}

/** What the exact signal does not cover, and one value more, so that the two lines meet. */
function without(preview, exact) {
  const covered = (index) => {
    const atS = preview.startS + index * preview.stepS;
    return (exact.values[Math.floor((atS - exact.startS) / exact.stepS)] ?? null) !== null;
  };
  const hidden = (index) => covered(index - 2) && covered(index + 2);
  return { ...preview, values: preview.values.map((value, at) => (hidden(at) ? null : value)) };
}
