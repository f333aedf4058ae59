// Who viewed, exported, acknowledged or changed what.

import { get, oneAtATime } from "../api.js";
import { fill, h } from "../dom.js";
import { NOTHING, dayAndClock, sentence } from "../format.js";
import { empty, heading, report, table } from "../widgets.js";

const PAGE = 100;

export function auditPage(main, { signal }) {
  const list = table(
    {
      When: (entry) => dayAndClock(entry.at),
      Who: (entry) => [entry.user_name || NOTHING, h("small", {}, entry.address)],
      Did: (entry) => sentence(entry.action.replaceAll("_", " "), ""),
      What: (entry) => entry.detail,
      Patient: (entry) => entry.patient_id,
    },
    empty("No entry matches", "Give a whole name or ID, or clear the filters."),
  );
  let entries = [];
  const load = async (earlier = []) => {
    const query = { user: user.value, patient_id: patient.value, before_id: earlier.at(-1)?.id };
    const page = await get("audit", { ...query, limit: PAGE }, signal);
    entries = [...earlier, ...page];
    older.hidden = page.length < PAGE;
    list.show(entries);
  };
  const oninput = oneAtATime(() => load().catch(report));
  const filter = (name) =>
    h("input", { type: "search", maxlength: 64, placeholder: name, "aria-label": name, oninput });
  const [user, patient] = [filter("User"), filter("Patient ID")];
  const older = h("button", { hidden: true, onclick: () => load(entries).catch(report) }, "Older");
  fill(main, h("div", { class: "page" }, heading("Audit log", user, patient), list.element, older));
  oninput();
}
