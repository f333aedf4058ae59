// One bed on the ward.

import { h, setText } from "../dom.js";
import { KINDS, duration, figure, patientName, sentence } from "../format.js";
import { MARKS } from "./alarm-bar.js";
import { Playhead, isLive } from "./playhead.js";
import { Sweep } from "./sweep.js";

/** What to say of a tile, given that the page itself may be cut off or waiting. */
export function stateOf(tile, ward) {
  if (!ward.connected) return { state: "link_down", text: "No connection" };
  if (tile.fresh && !isLive(tile, ward)) return { state: "waiting", text: "Waiting for signal" };
  return { state: tile.state, text: sentence(tile.state_text, "") };
}

export class Tile {
  #removed = new AbortController();
  #playhead = new Playhead();
  #parts = {};
  #sweep;
  #strip;
  #live = false;
  #inView = true;

  constructor() {
    const part = (tag, name) => (this.#parts[name] = h(tag, { class: name }));
    const canvas = h("canvas", { "aria-hidden": "true" });
    this.element = h(
      "a",
      { class: "tile" },
      h(
        "header",
        {},
        part("b", "bed"),
        part("bdi", "name"),
        part("span", "id"),
        part("span", "state"),
      ),
      h("div", { class: "screen" }, canvas, part("span", "lead"), part("strong", "notice")),
      h("div", { class: "reading" }, part("span", "unit"), part("span", "number")),
      h("footer", {}, part("span", "rhythm"), part("strong", "alarm")),
    );
    this.#sweep = new Sweep(canvas, this.#removed.signal);
    const observer = new IntersectionObserver(
      (seen) => (this.#inView = seen.at(-1).isIntersecting),
    );
    observer.observe(this.element);
    this.#removed.signal.addEventListener("abort", () => observer.disconnect());
  }

  update(tile, ward) {
    const strip = ward.strips.get(tile.recording_id);
    this.#live = isLive(tile, ward);
    if (strip !== this.#strip) this.#sweep.load((this.#strip = strip), tile.kind);
    if (this.#live) this.#playhead.follow(tile);
    else this.#sweep.freeze();

    const { state, text } = stateOf(tile, ward);
    const alarm = ward.alarms.find((each) => isAbout(each, tile));
    const breath = tile.kind === "breath";
    const number = breath ? tile.breathing_rate_per_min : tile.heart_rate_bpm;
    this.element.href = tile.recording_id ? `#/recording/${tile.recording_id}` : "#/devices";
    this.#mark(this.element, { live: this.#live, kind: tile.kind, priority: alarm?.priority });
    this.#mark(this.#parts.state, { state });
    this.#mark(this.#parts.rhythm, { priority: this.#live ? tile.rhythm_priority : null });
    const texts = {
      bed: tile.label,
      name: patientName(tile.patient),
      id: tile.conflict || (tile.patient.name && tile.patient.id) || nameless(tile),
      state: text,
      lead: strip ? `${strip.trace.name} · ${this.#sweep.gain}`.replace(/ · $/, "") : "",
      notice: notice(tile, ward, this.#live),
      unit: breath ? "Resp /min" : tile.kind === "eeg" ? "" : "HR bpm",
      number: tile.kind === "eeg" ? "EEG" : figure(this.#live ? number : null),
      rhythm: (this.#live && tile.rhythm) || kindInWords(tile),
      alarm: alarm ? `${MARKS[alarm.priority]} ${alarm.text}` : "",
    };
    for (const [name, words] of Object.entries(texts)) setText(this.#parts[name], words);
  }

  frame(nowMs) {
    if (this.#live && this.#inView) this.#sweep.sweepTo(this.#playhead.advance(nowMs));
  }

  remove() {
    this.#removed.abort();
  }

  #mark(element, data) {
    for (const [name, value] of Object.entries(data)) {
      if (element.dataset[name] !== String(value ?? "")) element.dataset[name] = value ?? "";
    }
  }
}

/** An alarm of the device's last wearer stays on the bar, but not on the next one's tile. */
function isAbout(alarm, tile) {
  return alarm.device_id === tile.device_id && alarm.patient.id === tile.patient.id;
}

function notice(tile, ward, live) {
  if (live) return tile.state === "leads_off" ? "Check the electrodes" : "";
  if (!ward.connected) return "Not live";
  if (!tile.recording_id) return "Start the edge to see its signal";
  if (tile.state === "finished") return "Recording ended";
  return `Not live · last signal ${duration(tile.behind_s)} ago`;
}

/** With no label and no patient, only its ID tells one device from another. */
function nameless(tile) {
  return tile.label || tile.patient.id ? "" : `device ${tile.device_id}`;
}

function kindInWords(tile) {
  return tile.kind === "breath" ? KINDS.breath : "";
}
