// The alarms that nobody has acknowledged, above every page. Its height never changes.

import { send } from "../api.js";
import { h, keyedList, setText } from "../dom.js";
import { count, duration, patientName } from "../format.js";
import { report } from "../widgets.js";
import { watchWard } from "./stream.js";

export const MARKS = { high: "!!!", medium: "!!", low: "!" }; // priority without colour
export const LATE_S = 30; // an alarm that took longer than this to arrive says so

export function alarmHref(alarm) {
  return `#/recording/${alarm.recording_id}?${new URLSearchParams({ at: alarm.start_at })}`;
}

export function acknowledge(alarm) {
  return send("POST", `alarms/${alarm.id}/acknowledge?earlier=${alarm.count > 1}`);
}

export function showAlarmBar(bar) {
  const summary = h("a", { class: "summary", href: "#/alarms" });
  const list = h("ul", { "aria-live": "assertive", "aria-relevant": "additions" });
  const show = keyedList(list, (alarm) => `${alarm.recording_id} ${alarm.kind}`, chip);
  bar.append(summary, list);
  watchWard(({ alarms, tiles, connected }) => {
    const beds = new Map(tiles.map((tile) => [tile.device_id, tile.label]));
    const none = connected ? "No alarm is waiting" : "Alarms unknown";
    setText(summary, alarms.length ? count(alarms.length, "alarm") : none);
    show(alarms.map((alarm) => ({ ...alarm, bed: beds.get(alarm.device_id) })));
  });
}

function chip(first) {
  let alarm = first;
  const what = h("strong");
  const who = h("bdi");
  const when = h("span", { "aria-live": "off" });
  const link = h("a", {}, what, h("small", {}, who, when));
  const mark = h(
    "b",
    { role: "img", "aria-label": `${alarm.priority} priority` },
    MARKS[alarm.priority],
  );
  const button = h("button", { onclick: () => acknowledge(alarm).catch(report) }, "Acknowledge");
  const update = (latest) => {
    alarm = latest;
    link.href = alarmHref(alarm);
    button.ariaLabel = `Acknowledge ${alarm.text}, ${patientName(alarm.patient)}`;
    setText(what, alarm.count > 1 ? `${alarm.text} ×${alarm.count}` : alarm.text);
    setText(
      who,
      [alarm.bed || (!alarm.patient.id && alarm.device_id), patientName(alarm.patient)]
        .filter(Boolean)
        .join(" · "),
    );
    setText(when, `${duration(alarm.age_s)} ago${alarm.delay_s > LATE_S ? ", came late" : ""}`);
  };
  return { element: h("li", { "data-priority": alarm.priority }, mark, link, button), update };
}
