// One bed on the ward.

import { h, mark, setText } from "../dom.js";
import { KINDS, duration, figure, patientName, sentence } from "../format.js";
import { highest } from "../rules.js";
import { MARKS, shownAlarms } from "./alarm-bar.js";
import { Playhead } from "./playhead.js";
import { Sweep } from "./sweep.js";
import { Tape } from "./tape.js";

const LATE_S = 9; // a segment and some slack; the receiver says when a preview is too old

/** Whether a tile's exact signal is arriving on time. */
export function isOnTime(tile, ward) {
  return ward.connected && tile.fresh && tile.behind_s < LATE_S;
}

/** Whether that or a preview is. Nothing else may look live. */
function isLive(tile, ward) {
  return ward.connected && (tile.preview || (tile.fresh && tile.live_behind_s < LATE_S));
}

/** What to say of a tile, given that the page itself may be cut off or waiting. */
export function stateOf(tile, ward) {
  if (!ward.connected) return { state: "link_down", text: "No connection" };
  if (tile.fresh && !isLive(tile, ward)) return { state: "waiting", text: "Waiting for signal" };
  return { state: tile.state, text: sentence(tile.state_text, "") };
}

export class Tile {
  #removed = new AbortController();
  #playhead = new Playhead();
  #tape = new Tape();
  #wearer;
  #kind;
  #ageS;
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
      h(
        "div",
        { class: "screen" },
        canvas,
        part("span", "lead"),
        part("span", "layer"),
        part("strong", "notice"),
      ),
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
    this.#kind = tile.kind ?? "ecg";
    this.#ageS = tile.live_behind_s;
    this.#load(tile, strip);
    if (this.#live) this.#follow();
    else this.#freeze();

    const alarms = shownAlarms(ward).filter((each) => isAbout(each, tile));
    const alarm = alarms.find((each) => each.priority === highest(alarms));
    const breath = tile.kind === "breath";
    // The rate is that of the last ten seconds, which an arrest has made history.
    const arrest = alarms.some((each) => each.ongoing && ["asystole", "vf"].includes(each.kind));
    // To call fibrillation or a flat line noisy would invite a nurse to dismiss it.
    const doubted = arrest && this.#live && tile.state === "noisy";
    const { state, text } = doubted ? { state: "live", text: "Live" } : stateOf(tile, ward);
    const number = breath ? tile.breathing_rate_per_min : arrest ? null : tile.heart_rate_bpm;
    this.element.href = tile.recording_id ? `#/recording/${tile.recording_id}` : "#/devices";
    mark(this.element, { live: this.#live, kind: tile.kind, priority: alarm?.priority });
    mark(this.#parts.alarm, { ongoing: alarm?.ongoing });
    mark(this.#parts.number, { priority: this.#live ? tile.rate_priority : null });
    mark(this.#parts.state, { state });
    mark(this.#parts.layer, { late: tile.preview });
    mark(this.#parts.rhythm, { priority: this.#live ? tile.rhythm_priority : null });
    const texts = {
      bed: tile.label,
      name: patientName(tile.patient),
      id: tile.conflict || (tile.patient.name && tile.patient.id) || nameless(tile),
      state: tile.preview && state === "catching_up" && tile.monitored ? "Preview" : text,
      lead: [this.#tape.lead?.name, this.#sweep.gain].filter(Boolean).join(" · "),
      layer: tile.preview || this.#tape.previewed ? previewInWords(tile) : "",
      notice: notice(tile, ward, this.#live),
      unit: breath ? "Resp /min" : tile.kind === "eeg" ? "" : "HR bpm",
      number: tile.kind === "eeg" ? "EEG" : figure(this.#live ? number : null),
      rhythm: (this.#live && tile.rhythm) || kindInWords(tile),
      remark: remark(tile, alarm),
      alarm: alarm ? alarmInWords(alarm, alarms.length - 1) : "",
    };
    for (const [name, words] of Object.entries(texts)) setText(this.#parts[name], words);
  }

  addPreviews(blocks) {
    const filled = this.#tape.add(blocks);
    this.#sweep.load(this.#tape, this.#kind, !filled);
    if (this.#live) this.#follow();
  }

  frame(nowMs) {
    if (this.#live && this.#inView) this.#sweep.sweepTo(this.#playhead.advance(nowMs));
  }

  remove() {
    this.#removed.abort();
  }

  /** One patient's trace never runs on into another's. */
  #load(tile, strip) {
    const wearer = JSON.stringify([tile.patient.id, tile.conflict]);
    const gone = this.#tape.lead && tile.live_behind_s === null;
    const anew = wearer !== this.#wearer || gone;
    if (anew) [this.#tape, this.#playhead] = [new Tape(), new Playhead()];
    if (!anew && strip === this.#strip) return;
    [this.#wearer, this.#strip] = [wearer, strip];
    if (strip) this.#tape.replace(strip);
    this.#sweep.load(this.#tape, this.#kind);
  }

  #follow() {
    if (this.#tape.lead) this.#playhead.follow(this.#tape.endS, this.#ageS);
  }

  #freeze() {
    this.#playhead = new Playhead();
    this.#sweep.freeze();
  }
}

/** An alarm of the device's last wearer stays on the bar, but not on the next one's tile. */
function isAbout(alarm, tile) {
  if (alarm.device_id !== tile.device_id) return false;
  return alarm.patient.id === tile.patient.id || (alarm.ongoing && !alarm.patient.id);
}

function alarmInWords(alarm, others) {
  const age = duration(alarm.ongoing ? alarm.age_s : alarm.last_age_s);
  const when = !alarm.ongoing ? `${age} ago` : alarm.count > 1 ? `×${alarm.count}` : age;
  return `${MARKS[alarm.priority]} ${alarm.text} · ${when}${others ? ` +${others}` : ""}`;
}

function previewInWords(tile) {
  const exact = tile.behind_s === null ? "still to come" : `${duration(tile.behind_s)} behind`;
  return `preview · exact signal ${exact}`;
}

function remark(tile, alarm) {
  // A phone has no room to say it twice.
  const what = alarm?.kind === "slow_link" ? "Outbox" : "Link too slow; outbox";
  const slow = tile.outbox_lasts_s && `${what} lasts ${duration(tile.outbox_lasts_s)}`;
  return [!tile.limits.confirmed && "Limits not confirmed", slow].filter(Boolean).join(" · ");
}

function notice(tile, ward, live) {
  if (live) return tile.state === "leads_off" ? "Check the electrodes" : "";
  if (!ward.connected) return "Not live";
  if (!tile.monitored) return "Assign a patient to start again";
  if (tile.state === "no_signal") return "Start the edge to see its signal";
  if (tile.live_behind_s === null) return "Not live";
  if (tile.state === "finished") return "Recording ended";
  return `Not live · last signal ${duration(tile.live_behind_s)} ago`;
}

/** With no label and no patient, only its ID tells one device from another. */
function nameless(tile) {
  return tile.label || tile.patient.id ? "" : `device ${tile.device_id}`;
}

function kindInWords(tile) {
  return tile.kind === "breath" ? KINDS.breath : "";
}
