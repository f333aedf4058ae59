// The alarms that are going on or wait for someone, above every page. Its height never changes.

import { send } from "../api.js";
import { h, keyedList, mark, setText } from "../dom.js";
import { count, duration, patientName } from "../format.js";
import { highest, may } from "../rules.js";
import { report } from "../widgets.js";
import { watchWard } from "./stream.js";

export const MARKS = { high: "!!!", medium: "!!", low: "!" }; // priority without colour
const LATE_S = 30; // an alarm that took longer than this to arrive says so

/** A fault such as silence becomes an alarm only by lasting, so its delay is no news. */
export function cameLate(alarm) {
  return alarm.delay_s > LATE_S && !alarm.technical;
}

export function alarmHref(alarm) {
  if (!alarm.recording_id) return "#/alarms";
  return `#/recording/${alarm.recording_id}?${new URLSearchParams({ at: alarm.start_at })}`;
}

export function acknowledge(alarm, earlier = true) {
  return send("POST", `alarms/${alarm.id}/acknowledge?earlier=${earlier}`);
}

/** In the receiver's order, but what is minor and has been seen to makes way for the rest. */
export function shownAlarms({ alarms, active_alarms: active }) {
  const seenTo = (alarm) => !alarm.waiting_since && alarm.priority !== "high";
  return [
    ...active.filter((alarm) => !seenTo(alarm)),
    ...alarms.filter((alarm) => !alarm.ongoing),
    ...active.filter(seenTo),
  ];
}

export function showAlarmBar(bar) {
  const summary = h("a", { class: "summary", href: "#/alarms" });
  const more = h("a", { class: "more", href: "#/alarms", hidden: true });
  const list = h("ul", { "aria-live": "assertive", "aria-relevant": "additions" });
  const show = keyedList(list, (alarm) => alarm.id, chip);
  let shown = [];
  // The list wraps, and only its first row can be seen.
  const countTheRest = () => {
    const chips = [...list.children];
    const fits = (each) => each.offsetTop === chips[0].offsetTop;
    more.hidden = true;
    more.hidden = chips.every(fits);
    const rest = shown.filter((_, index) => (chips[index].inert = !fits(chips[index])));
    setText(more, `+${rest.length}`);
    more.ariaLabel = count(rest.length, "more alarm");
    mark(more, { priority: highest(rest) });
  };
  bar.append(summary, list, more);
  addEventListener("resize", countTheRest);
  watchWard((ward) => {
    shown = shownAlarms(ward);
    const none = ward.connected ? "No alarm" : "Alarms unknown";
    setText(summary, shown.length ? count(shown.length, "alarm") : none);
    show(shown);
    countTheRest();
  });
}

function chip(first) {
  let alarm = first;
  const what = h("strong");
  const who = h("bdi");
  const when = h("span", { "aria-live": "off" });
  const link = h("a", {}, what, h("small", {}, who, when));
  const sign = h("b", { role: "img" });
  const button = h("button", { onclick: () => acknowledge(alarm).catch(report) }, "Acknowledge");
  const [by, until] = [h("bdi"), h("span", { "aria-live": "off" })];
  const heard = h("small", { class: "heard" }, by, until);
  const element = h("li", {}, sign, link, button, heard);
  const update = (latest) => {
    alarm = latest;
    const waiting = Boolean(alarm.waiting_since);
    mark(element, { priority: alarm.priority, ongoing: alarm.ongoing, waiting });
    link.href = alarmHref(alarm);
    sign.ariaLabel = `${alarm.priority} priority`;
    button.ariaLabel = `Acknowledge ${alarm.text}, ${patientName(alarm.patient)}`;
    button.hidden = !(waiting && may("clinician"));
    heard.hidden = waiting;
    const bed = alarm.bed || (!alarm.patient.id && alarm.device_id);
    setText(sign, MARKS[alarm.priority]);
    setText(what, alarm.count > 1 ? `${alarm.text} ×${alarm.count}` : alarm.text);
    setText(who, [bed, patientName(alarm.patient)].filter(Boolean).join(" · "));
    setText(when, timing(alarm));
    setText(by, waiting ? "" : `✓ ${alarm.acknowledged_by}`);
    setText(until, waiting ? "" : `quiet for ${duration(alarm.sounds_again_s)}`);
  };
  return { element, update };
}

function timing(alarm) {
  const age = duration(alarm.age_s);
  const remarks = [cameLate(alarm) && "came late", alarm.unconfirmed && "not confirmed"];
  const going = alarm.count > 1 ? `now, first ${age} ago` : `for ${age}`;
  const over = `over, ${duration(alarm.last_age_s)} ago`;
  return [alarm.ongoing ? going : over, ...remarks].filter(Boolean).join(", ");
}
