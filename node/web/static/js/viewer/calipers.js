// Calipers: two legs to drag, or to move with the arrow keys, and the interval between them.

import { h, setText } from "../dom.js";
import { PLACE } from "./view.js";

const FINE_STEP_S = 0.002;
const SHIFT_STEPS = 10;
const RATE_RANGE_MS = [150, 6000]; // in which an interval could be one between beats

export class Calipers {
  #view;
  #paper;
  #legsS = [0, 0];
  #lead = null;
  #legs = ["Left", "Right"].map((side, index) => this.#createLeg(side, index));
  #reading = h("output");
  #between = h("div", { class: "between" }, this.#reading);

  constructor(view, paper) {
    this.#view = view;
    this.#paper = paper;
    this.element = h("div", { class: "calipers", hidden: true }, this.#between, this.#legs);
    this.element.addEventListener("pointerdown", (event) => this.#grab(event));
    view.on(["calipers"], () => this.#toggle());
    view.on([...PLACE, "window"], () => view.calipers && this.#draw());
  }

  #createLeg(side, index) {
    const onkeydown = (event) => {
      const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!direction) return;
      event.preventDefault();
      event.stopPropagation();
      this.#place(
        index,
        this.#legsS[index] + direction * FINE_STEP_S * (event.shiftKey ? SHIFT_STEPS : 1),
      );
    };
    return h("div", {
      class: "leg",
      role: "slider",
      tabindex: 0,
      "aria-label": `${side} leg`,
      onkeydown,
    });
  }

  /** They open on the two beats nearest the middle, which is what is most often measured. */
  #toggle() {
    const view = this.#view;
    const hadFocus = this.element.contains(document.activeElement);
    this.element.hidden = !view.calipers;
    if (!view.calipers) {
      if (hadFocus) this.#paper.element.focus({ preventScroll: true });
      return;
    }
    view.set({ following: false });
    const beatsS = (view.window?.beats ?? []).map((beat) => beat.sample / view.about.rate_hz);
    const middleS = (view.startS + Math.min(view.endS, view.about.end_s)) / 2;
    const before = beatsS.findLast((atS) => atS >= view.startS && atS <= middleS);
    const after = beatsS.find((atS) => atS > middleS && atS <= view.endS);
    this.#legsS = [before ?? middleS - view.spanS / 10, after ?? middleS + view.spanS / 10];
    this.#lead = null;
    this.#draw();
    this.#legs[0].focus({ preventScroll: true });
  }

  /** Dragging a leg moves it; dragging anywhere else measures afresh from there. */
  #grab(event) {
    const box = this.element.getBoundingClientRect();
    const positionOf = ({ clientX }) => this.#view.positionAt(clientX - box.left);
    let index = this.#legs.indexOf(event.target);
    let fromS = null;
    if (index < 0) [index, fromS] = [1, positionOf(event)];
    const move = (moved) => {
      if (fromS !== null) {
        this.#legsS[0] = fromS;
        this.#lead = this.#paper.rowAt(event.clientY - box.top, fromS)?.lead;
      }
      this.#place(index, positionOf(moved));
    };
    const released = new AbortController();
    event.stopPropagation();
    this.element.setPointerCapture(event.pointerId);
    this.element.addEventListener("pointermove", move, { signal: released.signal });
    this.element.addEventListener("lostpointercapture", () => released.abort(), { once: true });
  }

  #place(index, positionS) {
    this.#legsS[index] = Math.min(Math.max(positionS, this.#view.startS), this.#view.endS);
    this.#draw();
  }

  #draw() {
    const xs = this.#legsS.map((atS) => this.#view.xOf(atS));
    const row = this.#paper.rowOf(this.#lead ?? this.#view.lead);
    const intervalMs = Math.round(Math.abs(this.#legsS[1] - this.#legsS[0]) * 1000);
    const parts = [`${intervalMs} ms`];
    if (intervalMs >= RATE_RANGE_MS[0] && intervalMs <= RATE_RANGE_MS[1]) {
      parts.push(`${Math.round(60_000 / intervalMs)}/min`);
    }
    const [from, to] = this.#legsS
      .toSorted((a, b) => a - b)
      .map((atS) => row?.valueAt(atS) ?? null);
    if (row?.calibrated && from !== null && to !== null) {
      const rise =
        this.#view.about.kind === "eeg"
          ? `${Math.round((to - from) * 1000)} µV`
          : `${(to - from).toFixed(2).replace("-0.00", "0.00")} mV`;
      parts.push(`Δ ${rise} in ${row.trace.name}`);
    }
    setText(this.#reading, parts.join(" · "));
    this.#legs.forEach((leg, index) => {
      leg.style.left = `${xs[index]}px`;
      leg.ariaValueNow = Math.round((100 * xs[index]) / this.#view.widthPx);
      leg.ariaValueText = `${intervalMs} ms apart`;
    });
    this.#between.style.left = `${Math.min(...xs)}px`;
    this.#between.style.width = `${Math.abs(xs[1] - xs[0])}px`;
  }
}
