// One patient's recording: the parts of the viewer, put together.

import { get, url } from "../api.js";
import { fill, h } from "../dom.js";
import { KINDS, dayAndClock, duration, patientName, sentence } from "../format.js";
import { may } from "../rules.js";
import { menu, report } from "../widgets.js";
import { Calipers } from "./calipers.js";
import { correctBeat, correctionsPanel } from "./corrections.js";
import { askForReport, askToDownload } from "./download.js";
import { earlierEcg } from "./earlier.js";
import { episodesPanel, factsPanel } from "./facts.js";
import { liveState } from "./follow.js";
import { keepLoaded } from "./loading.js";
import { Paper } from "./paper.js";
import { keepRead, readingPanel, reportPanel } from "./report.js";
import { heatmapPanel, spectrumPanel } from "./spectra.js";
import { steer } from "./steering.js";
import { timelineOf } from "./timeline.js";
import { toolbarOf } from "./toolbar.js";
import { View } from "./view.js";

const SEXES = { F: "female", M: "male", O: "other sex" };
const MAX_OTHERS = 500;
const LEAD_IN_S = 2; // shown before the moment that a link names

export async function viewerPage(main, { id, query, signal }) {
  const path = `recordings/${encodeURIComponent(id)}`;
  const [about, asked] = await Promise.all([
    get(path, {}, signal),
    query.has("at") && get(`${path}/position`, { at: query.get("at") }, signal),
  ]);
  const view = new View(about);
  const isEcg = about.kind === "ecg";
  const isStored = Boolean(about.device_id);
  view.mayEdit = isEcg && isStored && may("clinician");
  const others = ofThePatient("recordings", about, signal);
  const earlier = earlierEcg(view, others, signal);
  const reading = readingPanel(view);
  const signing = isEcg && isStored && reportPanel(view, signal);
  const paper = new Paper(view, signal);
  paper.element.append(new Calipers(view, paper).element);
  steer(view, paper.element, signal);
  paper.element.addEventListener("dblclick", ({ clientX }) => {
    const positionS = view.positionAt(clientX - paper.element.getBoundingClientRect().left);
    if (view.mayEdit && !view.calipers && positionS < view.about.end_s) correctBeat(view, positionS);
  });
  fill(
    main,
    h(
      "div",
      { class: "viewer" },
      banner(view, !asked, signal, otherRecordings(about, others), earlier.button),
      !about.resting && timelineOf(view, signal),
      toolbarOf(view, signal),
      h(
        "div",
        { class: "sheet", "data-resting": about.resting },
        h(
          "div",
          {},
          paper.element,
          earlier.element,
          about.resting && reading,
          heatmapPanel(view, signal),
        ),
        about.resting && signing,
      ),
      h(
        "div",
        { class: "panels" },
        factsPanel(view),
        spectrumPanel(view, signal),
        about.kind !== "eeg" && episodesPanel(view),
      ),
      h(
        "div",
        { class: "panels" },
        !about.resting && [reading, signing],
        isEcg && isStored && correctionsPanel(view, signal),
        documentsPanel(ofThePatient("documents", about, signal)),
      ),
    ),
  );
  keepLoaded(view, signal);
  keepRead(view, signal);
  if (asked) view.moveTo(asked.position_s - LEAD_IN_S);
}

function banner(view, follow, signal, ...controls) {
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
      controls,
      h("button", { onclick: () => askToDownload(view) }, "Download"),
      h("button", { onclick: () => askForReport(view) }, "PDF report"),
    ),
  );
}

/** A menu of the patient's recordings, which appears if there are several. */
function otherRecordings(about, others) {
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
  others.then(show);
  return place;
}

function documentsPanel(documents) {
  const element = h("section", { class: "card", hidden: true });
  const item = ({ id, start_at, sender }) =>
    h(
      "li",
      {},
      h("a", { href: url(`documents/${id}`), download: true }, dayAndClock(start_at)),
      h("small", {}, sender),
    );
  documents.then((all) => {
    const theirs = all.filter(({ conflict }) => !conflict).map(item);
    element.hidden = !theirs.length;
    fill(element, h("h2", {}, "Carts’ PDFs"), h("ul", { class: "statements" }, theirs));
  });
  return element;
}

/** A list of the patient's. It is empty for an upload, whose patient ID nobody has checked. */
async function ofThePatient(path, about, signal) {
  if (!about.patient.id || !about.device_id) return [];
  const query = { patient_id: about.patient.id, limit: MAX_OTHERS };
  return (await get(path, query, signal).catch(report)) ?? [];
}
