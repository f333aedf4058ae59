// Alarms past and present, and who acknowledged each.

import { get, oneAtATime } from "../api.js";
import { fill, h } from "../dom.js";
import { NOTHING, clock, dayAndClock, duration } from "../format.js";
import { MARKS, acknowledge, alarmHref, cameLate, shownAlarms } from "../live/alarm-bar.js";
import { watchWard } from "../live/stream.js";
import { may } from "../rules.js";
import { empty, heading, patientLink, report, table } from "../widgets.js";

const SHOWN = 200;

export function alarmsPage(main, { signal }) {
  const list = table(
    {
      Alarm: (alarm) =>
        h(
          "span",
          { class: "row" },
          h("b", { class: "mark", "data-priority": alarm.priority }, MARKS[alarm.priority]),
          h("a", { href: alarmHref(alarm) }, alarm.text),
        ),
      Patient: (alarm) => [patientLink(alarm.patient), h("small", {}, h("bdi", {}, alarm.bed))],
      Began: (alarm) => [
        dayAndClock(alarm.start_at),
        cameLate(alarm) && h("small", {}, `came ${duration(alarm.delay_s)} late`),
      ],
      Lasted: (alarm) => [
        alarm.ongoing ? h("b", {}, "Still going on") : duration(spanS(alarm)),
        remarks(alarm).map((remark) => h("small", {}, remark)),
      ],
      Acknowledged: (alarm) => {
        if (alarm.acknowledged_by) {
          return `by ${alarm.acknowledged_by} at ${clock(alarm.acknowledged_at)}`;
        }
        if (!alarm.waiting_since) return NOTHING;
        const onclick = () => acknowledge(alarm, false).then(load, report);
        return may("clinician") ? h("button", { onclick }, "Acknowledge") : "Not yet";
      },
    },
    empty("No alarm so far", "Each one will be listed here, with who acknowledged it."),
  );
  let current = [];
  const load = oneAtATime(async () => {
    const latest = await get("alarms", { limit: SHOWN }, signal).catch(report);
    if (!latest) return;
    // All that the bar has no room for comes first, however old it is.
    const own = new Map(latest.map((alarm) => [alarm.id, alarm]));
    const first = current.map((alarm) => own.get(alarm.id) ?? alarm);
    list.show([...new Set([...first, ...latest])]);
  });
  fill(main, h("div", { class: "page" }, heading("Alarms"), list.element));

  let seen;
  watchWard((ward) => {
    current = shownAlarms(ward);
    const facts = (a) => [a.id, a.count, a.priority, a.ongoing, a.waiting_since, a.unconfirmed];
    const state = current.map(facts).join();
    if (state !== seen) load();
    seen = state;
  }, signal);
}

function spanS(alarm) {
  return (new Date(alarm.end_at) - new Date(alarm.start_at)) / 1000;
}

function remarks(alarm) {
  return [
    alarm.count > 1 && `${alarm.count} episodes`,
    alarm.part_of && `Part of: ${alarm.part_of}`,
    alarm.ending,
    alarm.unconfirmed && "Not confirmed: the stored signal, analysed whole, shows no such episode",
  ].filter(Boolean);
}
