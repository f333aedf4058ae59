// Everything that is stored, to search by patient.

import { get, oneAtATime, send } from "../api.js";
import { fill, h } from "../dom.js";
import { KINDS, dayAndClock, duration, hertz, sentence } from "../format.js";
import { ask, empty, field, heading, patientLink, report, table } from "../widgets.js";

const SHOWN = 100;

export function recordingsPage(main, { signal }) {
  const list = table(
    {
      Patient: (about) => [
        patientLink(about.patient, `#/recording/${about.id}`),
        !about.patient.id &&
          h("button", { onclick: () => attach(about, load) }, "Name the patient"),
      ],
      Began: (about) => dayAndClock(about.start_at),
      Length: (about) => duration(about.end_s - about.start_s),
      Signal: (about) => `${KINDS[about.kind]}, ${leads(about)}, ${hertz(about.rate_hz)}`,
      From: (about) => about.source,
    },
    empty(
      "No recording found",
      "Search for less, or ",
      h("a", { href: "#/devices" }, "invite a device"),
      " to start one.",
    ),
  );
  const more = h(
    "p",
    { class: "hint", hidden: true },
    `The latest ${SHOWN}. Search for older ones.`,
  );
  const search = h("input", {
    type: "search",
    maxlength: 64,
    placeholder: "Name, ID or bed",
    "aria-label": "Search",
    oninput: () => load(),
  });
  const show = (found) => {
    list.show(found);
    more.hidden = found.length < SHOWN;
  };
  const load = oneAtATime(() =>
    get("recordings", { search: search.value, limit: SHOWN }, signal).then(show, report),
  );
  fill(main, h("div", { class: "page" }, heading("Recordings", search), list.element, more));
  load();
}

function leads(about) {
  const names = about.leads.map((lead) => lead.name);
  return names.length > 3 ? `${names.length} leads` : names.join(" ");
}

function attach(about, done) {
  const content = [
    about.conflict && h("p", {}, sentence(about.conflict)),
    field(
      "Patient ID",
      { name: "patient_id", required: true, maxlength: 64 },
      "This cannot be undone.",
    ),
  ].filter(Boolean);
  ask("Whose recording is this?", content, "Save", async (data) => {
    await send("PUT", `recordings/${about.id}/patient`, Object.fromEntries(data));
    done();
  });
}
