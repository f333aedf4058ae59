// A clinician's corrections: relabelling a beat, rejecting an episode, and taking either back.

import { get, send } from "../api.js";
import { fill, h } from "../dom.js";
import { ask, menu, report } from "../widgets.js";
import { episodeName } from "./marks.js";

const LABELS = {
  N: "Normal",
  S: "Supraventricular",
  V: "Ventricular",
  F: "Fusion",
  Q: "Paced or unclassified",
  "": "Not a beat",
};
const ON_A_BEAT_S = 0.12;

/** The beats on screen are offered. A position that is on none of them offers a missed beat. */
export function correctBeat(view, positionS) {
  const { rate_hz } = view.about;
  const onScreen = (view.window?.beats ?? []).filter(
    ({ sample }) => sample >= view.startS * rate_hz && sample <= view.endS * rate_hz,
  );
  const sample = Math.round((positionS ?? view.startS) * rate_hz);
  const hit = onScreen.find((beat) => Math.abs(beat.sample - sample) <= ON_A_BEAT_S * rate_hz);
  const options = onScreen.map((beat, index) => [
    beat.sample,
    `${index + 1} on screen, now ${LABELS[beat.label].toLowerCase()}`,
  ]);
  if (positionS !== undefined && !hit) options.unshift([sample, "A beat that was missed here"]);
  const which = menu("Beat", options, { name: "sample", required: true });
  const label = menu("It is", Object.entries(LABELS), { name: "label" });
  if (hit) [which.lastChild.value, label.lastChild.value] = [hit.sample, hit.label];
  const hint = h("p", { class: "hint" }, "A double click on the paper picks a beat, or adds one.");
  ask("Correct a beat", [which, label, hint], "Save", (data) =>
    correct(view, { kind: "beat", sample: Number(data.get("sample")), label: data.get("label") }),
  );
}

export function rejectEpisode(view, episode) {
  const { kind, start_s, end_s } = episode;
  const words = `${episodeName(episode)} at ${view.timeLabel(start_s)} is left out of the findings from now on. Its alarm, and what has been sent, stay as they are.`;
  ask("Reject this episode?", h("p", {}, words), "Reject", () =>
    correct(view, { kind, start_s, end_s }),
  );
}

export function correctionsPanel(view, signal) {
  const list = h("ul", { class: "corrections" });
  const title = h("h2", {}, "Corrections");
  const element = h("section", { class: "card", hidden: true }, title, list);
  const item = ({ id, kind, first_sample, label, made_by }) => {
    const atS = first_sample / view.about.rate_hz;
    const what = kind === "beat" ? `Beat: ${LABELS[label]}` : `${episodeName({ kind })}: rejected`;
    const undo = () =>
      send("DELETE", `${pathOf(view)}/${id}`)
        .then(() => reload(view))
        .catch(report);
    return h(
      "li",
      {},
      h("span", {}, what, h("small", {}, `${view.timeLabel(atS)}, by `, h("bdi", {}, made_by))),
      h("button", { onclick: () => view.jumpTo(atS) }, "Show"),
      view.mayEdit && h("button", { onclick: undo }, "Undo"),
    );
  };
  const show = (corrections) => {
    element.hidden = !corrections.length;
    fill(list, corrections.toReversed().map(item));
  };
  view.on(["corrections"], () => show(view.corrections));
  get(pathOf(view), {}, signal).then(show, report);
  return element;
}

function pathOf(view) {
  return `recordings/${view.about.id}/corrections`;
}

async function correct(view, correction) {
  await send("POST", pathOf(view), correction);
  await reload(view);
}

async function reload(view) {
  view.set({ corrections: await get(pathOf(view)) });
}
