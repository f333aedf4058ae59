// One patient's recording: the parts of the viewer, put together.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { KINDS, dayAndClock, duration, patientName, sentence } from "../format.js";
import { menu, report } from "../widgets.js";
import { Calipers } from "./calipers.js";
import { askForReport, askToDownload } from "./download.js";
import { episodesPanel, factsPanel } from "./facts.js";
import { liveState } from "./follow.js";
import { keepLoaded } from "./loading.js";
import { Paper } from "./paper.js";
import { heatmapPanel, spectrumPanel } from "./spectra.js";
import { steer } from "./steering.js";
import { timelineOf } from "./timeline.js";
import { toolbarOf } from "./toolbar.js";
import { View } from "./view.js";

const SEXES = { F: "female", M: "male", O: "other sex" };
const LEAD_IN_S = 2; // shown before the moment that a link names

export async function viewerPage(main, { id, query, signal }) {
  const path = `recordings/${encodeURIComponent(id)}`;
  const [about, asked] = await Promise.all([
    get(path, {}, signal),
    query.has("at") && get(`${path}/position`, { at: query.get("at") }, signal),
  ]);
  const view = new View(about);
  const paper = new Paper(view, signal);
  paper.element.append(new Calipers(view, paper).element);
  steer(view, paper.element, signal);
  fill(
    main,
    h(
      "div",
      { class: "viewer" },
      banner(view, !asked, signal),
      timelineOf(view, signal),
      toolbarOf(view, signal),
      paper.element,
      heatmapPanel(view, signal),
      h(
        "div",
        { class: "panels" },
        factsPanel(view),
        spectrumPanel(view, signal),
        about.kind !== "eeg" && episodesPanel(view),
      ),
    ),
  );
  keepLoaded(view, signal);
  if (asked) view.moveTo(asked.position_s - LEAD_IN_S);
}

function banner(view, follow, signal) {
  const { patient, kind, source, conflict } = view.about;
  const details = [
    patient.name && patient.id && `ID ${patient.id}`,
    patient.birth_date && `born ${patient.birth_date}`,
    SEXES[patient.sex],
    KINDS[kind],
    source,
    sentence(conflict, ""),
  ];
  return h(
    "div",
    { class: "heading" },
    h(
      "div",
      { class: "patient" },
      h("h1", {}, h("bdi", {}, patientName(patient))),
      h("p", { class: "hint" }, details.filter(Boolean).join(" · ")),
    ),
    liveState(view, follow, signal),
    h(
      "div",
      { class: "row" },
      otherRecordings(view.about, signal),
      h("button", { onclick: () => askToDownload(view) }, "Download"),
      h("button", { onclick: () => askForReport(view) }, "PDF report"),
    ),
  );
}

/** A menu of the patient's recordings, which appears if there are several. */
function otherRecordings(about, signal) {
  const place = h("span", { hidden: true });
  const show = (all) => {
    const inWords = (each) =>
      `${dayAndClock(each.start_at)} · ${KINDS[each.kind]} · ${duration(each.end_s - each.start_s)}`;
    const onchange = ({ target }) => (location.hash = `#/recording/${target.value}`);
    fill(
      place,
      menu(
        "Recording",
        all.map((each) => [each.id, inWords(each)]),
        { onchange },
      ),
    );
    place.querySelector("select").value = about.id;
    place.hidden = all.length < 2;
  };
  if (about.patient.id && about.device_id) {
    get("recordings", { patient_id: about.patient.id }, signal).then(show, report);
  }
  return place;
}
