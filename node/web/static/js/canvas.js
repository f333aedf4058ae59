// What every canvas shares: sharp pixels, millimetres, and drawing a trace.

export const PX_PER_MM = 96 / 25.4;
export const FONT = '11px system-ui, "Segoe UI", sans-serif';
export const BOLD_FONT = '600 12px system-ui, "Segoe UI", sans-serif';

/** A canvas that is drawn on in CSS pixels. `redraw` is called whenever its size changes. */
export class Surface {
  width = 0;
  height = 0;

  constructor(canvas, redraw, signal) {
    this.pen = canvas.getContext("2d");
    const observer = new ResizeObserver(([{ contentRect }]) => {
      if (!contentRect.width) return;
      ({ width: this.width, height: this.height } = contentRect);
      canvas.width = Math.round(this.width * devicePixelRatio);
      canvas.height = Math.round(this.height * devicePixelRatio);
      this.pen.scale(devicePixelRatio, devicePixelRatio);
      this.pen.lineJoin = this.pen.lineCap = "round";
      redraw();
    });
    observer.observe(canvas);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  clear() {
    this.pen.clearRect(0, 0, this.width, this.height);
  }

  /** Draw values `first` to `last` as a line, lifting the pen over each null. */
  trace(values, first, last, xOf, yOf, colour, width) {
    const pen = this.pen;
    let down = false;
    pen.beginPath();
    for (let at = Math.max(0, first); at <= Math.min(last, values.length - 1); at++) {
      if (values[at] !== null) pen[down ? "lineTo" : "moveTo"](xOf(at), yOf(values[at]));
      down = values[at] !== null;
    }
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.stroke();
  }

  box(x, y, width, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  /** Stripes, which mean "no signal" wherever they appear. */
  hatch(x, y, width, height, colour) {
    const pen = this.pen;
    const [left, right] = [Math.max(x, 0), Math.min(x + width, this.width)];
    if (left >= right) return;
    pen.save();
    pen.beginPath();
    pen.rect(left, y, right - left, height);
    pen.clip();
    pen.beginPath();
    for (let at = left - height; at < right; at += 8) {
      pen.moveTo(at, y + height);
      pen.lineTo(at + height, y);
    }
    pen.strokeStyle = colour;
    pen.lineWidth = 1;
    pen.stroke();
    pen.restore();
  }

  text(words, x, y, colour, align = "left", font = FONT) {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align, font });
    this.pen.fillText(words, x, y);
  }
}

const colours = new Map();

/** A colour of the style sheet, such as "ecg" for `--ecg`. */
export function colour(name) {
  if (!colours.has(name)) {
    colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return colours.get(name);
}

/** The given quantiles of a trace, or undefined for each if it is all gap. */
export function quantiles(values, ...shares) {
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  return shares.map((share) => sorted[Math.round(share * (sorted.length - 1))]);
}

/** The multiples of `step` from `low` to `high`. */
export function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const count = Math.max(0, Math.floor(high / step) - first + 1);
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

/** The smallest of 1, 2, 5, 10, 20… that is at least `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

/** Call `draw(nowMs)` for each frame until `signal` aborts. */
export function eachFrame(draw, signal) {
  const frame = (nowMs) => {
    if (signal.aborted) return;
    requestAnimationFrame(frame);
    draw(nowMs);
  };
  requestAnimationFrame(frame);
}
