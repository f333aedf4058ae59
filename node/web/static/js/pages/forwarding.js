// The queues towards the PACS and the HIS, and whatever in them needs a person.

import { send } from "../api.js";
import { h, keyedList } from "../dom.js";
import { may } from "../rules.js";
import { empty, report, stateBadge, table } from "../widgets.js";

export function forwardingSection(reload) {
  const queues = table(
    {
      Destination: (queue) => [
        h("b", {}, queue.name),
        h("small", {}, queue.protocol.toUpperCase()),
      ],
      State: ({ trouble }) =>
        trouble ? stateBadge("link_down", trouble) : stateBadge("live", "no fault"),
      Sent: (queue) => queue.sent.toLocaleString("en"),
      Waiting: (queue) => queue.waiting.toLocaleString("en"),
      "Set aside": (queue) => queue.set_aside.toLocaleString("en"),
    },
    empty(
      "Nothing is forwarded",
      "Start the receiver with ",
      h("code", {}, "--forward-dicom"),
      " or ",
      h("code", {}, "--forward-hl7"),
      " to send to a PACS or an HIS.",
    ),
    (queue) => queue.name,
  );
  const onclick = () => send("POST", "forwarding/retry").then(reload, report);
  const retry = h("button", { onclick, hidden: true }, "Retry what was set aside");
  const list = h("ul");
  const showTroubles = keyedList(list, String, (words) => ({ element: h("li", {}, words) }));
  const troubles = h(
    "div",
    { class: "card stack", hidden: true },
    h("h2", {}, "Needs a person"),
    list,
    h(
      "p",
      { class: "hint" },
      h("code", {}, "leadwire forward settle"),
      " settles holds and conflicts.",
    ),
  );
  const show = (status) => {
    const lines = [
      ...status.set_aside.map((each) => `Set aside ${each.id}, ${each.label}: ${each.reason}`),
      ...status.held_runs.map(
        (each) => `Run ${each.run} from ${each.device} is held: ${each.reason}`,
      ),
      ...status.conflicts.map(
        (each) => `Conflict ${each.id}, patient ${each.patient_id}: ${each.reason}`,
      ),
    ];
    queues.show(status.destinations);
    showTroubles(lines);
    troubles.hidden = !lines.length;
    retry.hidden = !(status.set_aside.length && may("admin"));
  };
  const title = h("div", { class: "heading" }, h("h2", {}, "Forwarding"), retry);
  return { element: h("section", { class: "stack" }, title, queues.element, troubles), show };
}
