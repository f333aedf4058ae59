// Taking a range away as a file.

import { request, url } from "../api.js";
import { h } from "../dom.js";
import { duration } from "../format.js";
import { ask, field, menu, toast } from "../widgets.js";

const FORMATS = {
  dicom: "DICOM",
  hl7: "HL7 v2",
  fhir: "FHIR R4",
  edf: "EDF+",
  wfdb: "WFDB (zip)",
  csv: "CSV",
};
const KEEP_LINK_MS = 60_000;

export function askToDownload(view) {
  const sound = view.about.kind === "breath" ? { wav: "WAV" } : {};
  const formats = menu("Format", Object.entries({ ...sound, ...FORMATS }), { name: "format" });
  const hint = h("p", { class: "hint" }, "The samples as they were taken: every lead, no filter.");
  askForRange(view, "Download", [formats, hint], {});
}

export function askForReport(view) {
  const hint = h("p", { class: "hint" }, "Print it at actual size to keep it true to scale.");
  askForRange(view, "PDF report", [hint], { format: "pdf" });
}

function askForRange(view, title, content, fixed) {
  const { about, startS, endS } = view;
  const choices = [
    ["all", `The whole recording (${duration(about.end_s - about.start_s)})`],
    ["screen", "What is on screen"],
    ["onward", `From ${view.timeLabel(startS)} on, for…`],
  ];
  const minutes = field("Minutes", {
    name: "minutes",
    type: "number",
    min: 0.01,
    step: "any",
    value: 5,
    required: true,
  });
  const onchange = ({ target }) => (minutes.hidden = target.value !== "onward");
  minutes.hidden = true;
  const tick = h("input", { type: "checkbox", name: "deidentify" });
  const nameless = h("label", { class: "row" }, tick, "Leave out the patient and all dates");
  ask(
    title,
    [menu("Range", choices, { name: "range", onchange }), minutes, content, nameless],
    "Save",
    (data) => {
      const range = {
        all: {},
        screen: { start_s: startS, end_s: endS },
        onward: { start_s: startS, end_s: startS + 60 * data.get("minutes") },
      }[data.get("range")];
      const chosen = { format: data.get("format"), deidentify: data.has("deidentify") };
      return save(url(`recordings/${about.id}/download`, { ...chosen, ...fixed, ...range }));
    },
  );
}

/** Fetched rather than linked to, so that a refusal can be shown in words. */
async function save(address) {
  const response = await request(address);
  const [, encoded, plain] = response.headers
    .get("Content-Disposition")
    .match(/filename\*=utf-8''(.+)|filename="(.+)"/i);
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: plain ?? decodeURIComponent(encoded) }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_LINK_MS);
  const notKept = JSON.parse(response.headers.get("Leadwire-Not-Kept"));
  if (notKept.length) toast(`saved without ${notKept.join("; ")}`);
}
