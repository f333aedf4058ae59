// Alarms past and present, and who acknowledged each.

import { get, oneAtATime } from "../api.js";
import { fill, h } from "../dom.js";
import { clock, dayAndClock, duration } from "../format.js";
import { LATE_S, MARKS, acknowledge, alarmHref } from "../live/alarm-bar.js";
import { watchWard } from "../live/stream.js";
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
      Patient: (alarm) => patientLink(alarm.patient),
      Began: (alarm) => [
        dayAndClock(alarm.start_at),
        alarm.delay_s > LATE_S && h("small", {}, `came ${duration(alarm.delay_s)} late`),
      ],
      Lasted: (alarm) => duration((new Date(alarm.end_at) - new Date(alarm.start_at)) / 1000),
      Acknowledged: (alarm) =>
        alarm.acknowledged_by
          ? `by ${alarm.acknowledged_by} at ${clock(alarm.acknowledged_at)}`
          : h("button", { onclick: () => acknowledge(alarm).then(load, report) }, "Acknowledge"),
    },
    empty("No alarm so far", "Each one will be listed here, with who acknowledged it."),
  );
  const load = oneAtATime(() => get("alarms", { limit: SHOWN }, signal).then(list.show, report));
  fill(main, h("div", { class: "page" }, heading("Alarms"), list.element));

  let seen;
  watchWard(({ alarms }) => {
    const waiting = alarms.map((alarm) => [alarm.id, alarm.count, alarm.end_at]).join();
    if (waiting !== seen) load();
    seen = waiting;
  }, signal);
}
