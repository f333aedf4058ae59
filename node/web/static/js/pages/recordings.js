// Everything that is stored, to search by patient.

import { get, oneAtATime, send } from "../api.js";
import { fill, h } from "../dom.js";
import {
  KINDS,
  dayAndClock,
  duration,
  hertz,
  inputValue,
  patientName,
  sentence,
} from "../format.js";
import { may } from "../rules.js";
import { ask, empty, field, heading, patientLink, report, table, toast } from "../widgets.js";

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
      "": (about) =>
        about.patient.id &&
        may("clinician") &&
        h("button", { onclick: () => move(about, load) }, "Wrong patient"),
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
      "It is forwarded under this ID.",
    ),
  ].filter(Boolean);
  ask("Whose recording is this?", content, "Save", async (data) => {
    await send("PUT", `recordings/${about.id}/patient`, Object.fromEntries(data));
    done();
  });
}

function move(about, done) {
  const began = new Date(about.start_at);
  const ends = {
    start_at: inputValue(began),
    end_at: inputValue(began.getTime() + (about.end_s - about.start_s) * 1000),
  };
  const time = (label, name) =>
    field(label, { name, type: "datetime-local", step: 1, value: ends[name], required: true });
  const content = [
    h("p", {}, "It is filed under ", h("bdi", {}, patientName(about.patient)), "."),
    field(
      "The right patient's ID",
      { name: "patient_id", required: true, maxlength: 64 },
      "Findings and alarms move too. What was forwarded is withdrawn and sent again.",
    ),
    time("From", "start_at"),
    time("To", "end_at"),
  ];
  ask("Move to another patient", content, "Move", async (data) => {
    const asked = { patient_id: data.get("patient_id"), former_patient_id: about.patient.id };
    // An end that was left alone means the recording's own, which may have moved on since.
    for (const name of Object.keys(ends)) {
      const chosen = new Date(data.get(name));
      if (+chosen !== +new Date(ends[name])) asked[name] = chosen.toISOString();
    }
    const { lines } = await send("POST", `recordings/${about.id}/move`, asked);
    toast(lines.join(" "));
    done();
  });
}
