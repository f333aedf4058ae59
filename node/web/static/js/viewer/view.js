// What the viewer shows and where. Every part reads this, and redraws when it changes.

import { PX_PER_MM } from "../canvas.js";
import { clock, elapsed } from "../format.js";

const MAX_VALUES = 4_000_000; // on screen at once, over all leads; it limits zooming out
const MAX_SPAN_S = 800;
const SPEEDS_MM_PER_S = [100, 50, 25, 10, 5, 2.5, 1, 0.5];
const HABITS = {
  ecg: { speed: 25, gain: 10, gains: [2.5, 5, 10, 20, 40], speeds: SPEEDS_MM_PER_S },
  breath: { speed: 25, gain: 10, gains: [2.5, 5, 10, 20, 40], speeds: SPEEDS_MM_PER_S },
  eeg: { speed: 30, gain: 50, gains: [10, 20, 50, 100, 200], speeds: [60, 30, 15, 5, 2.5] },
};
const MAX_LEADS_AT_FIRST = 24;

export class View extends EventTarget {
  widthPx = 0;
  filtered = true;
  labels = true;
  waves = false;
  calipers = false;
  following = false; // the live end of the recording
  stale = true; // unless signal is arriving on time
  window = null; // the signal around what is on screen
  timeline = null;
  playingS = null;
  mayEdit = false; // whether this user may correct and sign it
  reading = null;
  corrections = null; // once they have changed

  constructor(about) {
    super();
    Object.assign(this, HABITS[about.kind]);
    this.about = about;
    this.startS = about.start_s;
    this.leads = about.leads.map((_, index) => index).slice(0, MAX_LEADS_AT_FIRST);
    this.cartLayout = about.resting;
    this.reviewing = about.resting; // whether the reading is wanted
  }

  /** Whether the twelve leads are shown in three rows of four, above a rhythm strip. */
  get inColumns() {
    return this.cartLayout && this.about.cart_rows.length > 0;
  }

  /** The leads to load. */
  get shownLeads() {
    const { cart_rows, main_lead } = this.about;
    return this.inColumns ? [...new Set([...cart_rows.flat(), main_lead])] : this.leads;
  }

  get pxPerS() {
    return this.speed * PX_PER_MM;
  }

  get spanS() {
    return this.widthPx / this.pxPerS;
  }

  get endS() {
    return this.startS + this.spanS;
  }

  /** The lead that spectra and calipers refer to. */
  get lead() {
    const leads = this.shownLeads;
    return leads.includes(this.about.main_lead) ? this.about.main_lead : leads[0];
  }

  /** The speeds at which a screenful is not too much to fetch. */
  get usableSpeeds() {
    const { rate_hz, leads } = this.about;
    const longestS = Math.min(MAX_SPAN_S, MAX_VALUES / rate_hz / leads.length);
    const fits = (speed) => this.widthPx / (speed * PX_PER_MM) <= longestS;
    return this.speeds.filter((speed, index) => index === 0 || fits(speed));
  }

  xOf(positionS) {
    return (positionS - this.startS) * this.pxPerS;
  }

  positionAt(x) {
    return this.startS + x / this.pxPerS;
  }

  /** The time of a position in ms, from the nearest signal; null if the recording is undated. */
  momentOf(positionS) {
    const { start_at, start_s } = this.window ?? this.about;
    return start_at && Date.parse(start_at) + (positionS - start_s) * 1000;
  }

  timeLabel(positionS) {
    const moment = this.momentOf(positionS);
    return moment === null ? elapsed(positionS) : clock(Math.round(moment / 1000) * 1000);
  }

  set(changes) {
    Object.assign(this, changes);
    this.speed = Math.max(this.speed, this.usableSpeeds.at(-1));
    const { start_s, end_s } = this.about;
    this.startS = Math.max(start_s, Math.min(this.startS, end_s - this.spanS));
    this.dispatchEvent(Object.assign(new Event("change"), { changed: Object.keys(changes) }));
  }

  /** Call `listener` whenever one of the named properties is set. */
  on(names, listener) {
    this.addEventListener("change", ({ changed }) => {
      if (changed.some((name) => names.includes(name))) listener();
    });
  }

  moveTo(startS) {
    this.set({ startS, following: false });
  }

  /** Show an event with a little of what led up to it. */
  jumpTo(positionS) {
    this.moveTo(positionS - this.spanS / 4);
  }

  setSpeed(speed) {
    const middleS = this.startS + this.spanS / 2;
    this.set({ speed, startS: middleS - this.widthPx / (speed * PX_PER_MM) / 2 });
  }

  /** One step in (1) or out (-1). */
  zoom(direction) {
    const speeds = this.usableSpeeds;
    this.setSpeed(speeds[speeds.indexOf(this.speed) - direction] ?? this.speed);
  }

  /** To the next (1) or the previous (-1) episode. */
  skip(direction) {
    const hereS = this.startS + this.spanS / 4;
    const starts = (this.timeline?.episodes ?? []).map((episode) => episode.start_s);
    const beyond = starts.filter((startS) => (startS - hereS) * direction > 0.01);
    if (beyond.length) this.jumpTo(direction > 0 ? Math.min(...beyond) : Math.max(...beyond));
  }
}

export const PLACE = ["startS", "speed", "widthPx"]; // what decides which signal is on screen
