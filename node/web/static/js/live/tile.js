// One bed on the ward.

import { h, mark, setText } from "../dom.js";
import { KINDS, duration, figure, patientName, sentence } from "../format.js";
import { highest } from "../rules.js";
import { MARKS, shownAlarms } from "./alarm-bar.js";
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
      h("footer", {}, part("span", "rhythm"), part("span", "remark"), part("strong", "alarm")),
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
    const alarms = shownAlarms(ward).filter((each) => isAbout(each, tile));
    const alarm = alarms.find((each) => each.priority === highest(alarms));
    const breath = tile.kind === "breath";
    const number = breath ? tile.breathing_rate_per_min : tile.heart_rate_bpm;
    this.element.href = tile.recording_id ? `#/recording/${tile.recording_id}` : "#/devices";
    mark(this.element, { live: this.#live, kind: tile.kind, priority: alarm?.priority });
    mark(this.#parts.alarm, { ongoing: alarm?.ongoing });
    mark(this.#parts.number, { priority: this.#live ? tile.rate_priority : null });
    mark(this.#parts.state, { state });
    mark(this.#parts.rhythm, { priority: this.#live ? tile.rhythm_priority : null });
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
      remark: tile.limits?.confirmed === false ? "Limits not confirmed" : "",
      alarm: alarm ? alarmInWords(alarm, alarms.length - 1) : "",
    };
    for (const [name, words] of Object.entries(texts)) setText(this.#parts[name], words);
  }

  frame(nowMs) {
    if (this.#live && this.#inView) this.#sweep.sweepTo(this.#playhead.advance(nowMs));
  }

  remove() {
    this.#removed.abort();
  }
}

/** An alarm of the device's last wearer stays on the bar, but not on the next one's tile. */
function isAbout(alarm, tile) {
  if (alarm.device_id !== tile.device_id) return false;
  return alarm.patient.id === tile.patient.id || (alarm.ongoing && !alarm.patient.id);
}

function alarmInWords(alarm, others) {
  const age = duration(alarm.age_s);
  const when = !alarm.ongoing ? `${age} ago` : alarm.count > 1 ? `×${alarm.count}` : age;
  return `${MARKS[alarm.priority]} ${alarm.text} · ${when}${others ? ` +${others}` : ""}`;
}

function notice(tile, ward, live) {
  if (live) return tile.state === "leads_off" ? "Check the electrodes" : "";
  if (!ward.connected) return "Not live";
  if (!tile.monitored) return "Assign a patient to start again";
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
