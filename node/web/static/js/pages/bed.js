// What a clinician decides for one bed: its patient's limits, and when monitoring ends.

import { get, send } from "../api.js";
import { h } from "../dom.js";
import { patientName } from "../format.js";
import { RULES } from "../rules.js";
import { ask, field, report } from "../widgets.js";

const ORIGINS = {
  patient: "These were set for this patient.",
  edge: "These are the limits that the edge was started with.",
  receiver: "These are the ward's usual limits.",
};

/** A `bed` is a device's `id`, its `label` and its `patient`. */
export async function editLimits(bed, done = () => {}) {
  // The receiver refuses if the device has passed to someone else while the dialog was open.
  const path = `devices/${encodeURIComponent(bed.id)}/limits`;
  const meant = { patient_id: bed.patient.id };
  const { limits, origin, confirmed } = await get(path);
  const inputs = Object.entries(RULES.limits).map(([name, { text, unit, lowest, highest }]) =>
    field(`${text} (${unit})`, {
      name,
      type: "number",
      required: true,
      value: limits[name],
      min: Math.min(lowest, limits[name]),
      max: Math.max(highest, limits[name]),
      step: unit === "beats" ? 1 : "any",
    }),
  );
  const clear = (event) =>
    send("DELETE", path, undefined, meant).then(() => {
      event.target.closest("dialog").close();
      done();
    }, report);
  const content = [
    h("p", {}, h("bdi", {}, patientName(bed.patient)), ". ", ORIGINS[origin]),
    !confirmed && h("p", { class: "fault" }, "The edge has not confirmed them, and may use others."),
    h("div", { class: "limits" }, inputs),
    h("p", { class: "hint" }, "They hold until the device passes to another patient."),
    origin === "patient" && h("button", { type: "button", onclick: clear }, "Use the usual limits"),
  ];
  ask(`Alarm limits of ${bed.label || bed.id}`, content, "Set limits", async (data) => {
    const changed = [...data].filter(([name, value]) => Number(value) !== limits[name]);
    const body = Object.fromEntries(changed.map(([name, value]) => [name, Number(value)]));
    await send("PUT", path, body, meant);
    done();
  });
}

export function endMonitoring(bed, done = () => {}) {
  const warning = h(
    "p",
    {},
    h("bdi", {}, patientName(bed.patient)),
    " is taken off this device. Their alarms end and their limits clear, and nobody is told when the device falls silent.",
  );
  ask(`End monitoring at ${bed.label || bed.id}?`, warning, "End monitoring", async () => {
    await send("PUT", `devices/${encodeURIComponent(bed.id)}/patient`, { patient_id: "" });
    done();
  });
}
