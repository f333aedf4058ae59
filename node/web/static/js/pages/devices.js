// Devices, their links, and the queues towards the hospital.

import { get, oneAtATime, send } from "../api.js";
import { fill, h } from "../dom.js";
import { NOTHING, byLabel, count, duration, hertz } from "../format.js";
import { may } from "../rules.js";
import { ask, empty, field, heading, patientLink, report, stateBadge, table } from "../widgets.js";
import { editLimits, endMonitoring } from "./bed.js";
import { forwardingSection } from "./forwarding.js";
import { invite } from "./invite.js";

const REFRESH_MS = 3000;

export function devicesPage(main, { signal }) {
  const list = table(
    {
      Device: (device) => [h("b", {}, device.label), h("small", {}, device.id)],
      Patient: ({ patient, recording_id: id }) => patientLink(patient, id && `#/recording/${id}`),
      State: (device) => stateBadge(device.state, device.state_text),
      Rate: (device) => (device.rate_hz ? hertz(device.rate_hz) : NOTHING),
      "Link quality": linkQuality,
      Backlog: (device) => [
        count(device.backlog, "segment"),
        device.behind_s !== null && h("small", {}, `newest is ${duration(device.behind_s)} old`),
      ],
      Actions: (device) =>
        device.state !== "revoked" &&
        may("clinician") &&
        h(
          "span",
          { class: "row actions" },
          h("button", { onclick: () => assign(current.get(device.id), load) }, "Assign"),
          device.patient.id && [
            h("button", { onclick: () => limits(current.get(device.id)) }, "Limits"),
            h("button", { onclick: () => end(current.get(device.id)) }, "End monitoring"),
          ],
          may("admin") &&
            h("button", { onclick: () => revoke(current.get(device.id), load) }, "Revoke"),
        ),
    },
    empty("No device is paired yet", "Choose “Invite a device”, and give the code to its edge."),
  );
  let current = new Map();
  const limits = (device) => editLimits(device).catch(report);
  const end = (device) => endMonitoring(device, load);
  const forwarding = forwardingSection(() => load());
  const load = oneAtATime(async () => {
    try {
      const devices = await get("devices", {}, signal);
      current = new Map(devices.map((device) => [device.id, device]));
      list.show(devices.toSorted(byLabel));
      forwarding.show(await get("forwarding", {}, signal));
    } catch (error) {
      report(error);
    }
  });
  const inviteButton = h("button", { class: "primary", onclick: invite }, "Invite a device");
  const title = heading("Devices", may("admin") && inviteButton);
  fill(main, h("div", { class: "page" }, title, list.element, forwarding.element));
  const timer = setInterval(() => document.hidden || load(), REFRESH_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  load();
}

function linkQuality({ stored, repeats, refused }) {
  if (!stored) return NOTHING;
  const counts = Object.entries({ stored, repeated: repeats, refused });
  return [
    `${Math.floor((100 * stored) / (stored + repeats))} % without a repeat`,
    h("small", {}, counts.map(([what, number]) => `${number} ${what}`).join(", ")),
  ];
}

function assign(device, done) {
  const id = { name: "patient_id", value: device.patient.id, maxlength: 64 };
  const hint = "From now on; what it has recorded stays where it is. Leave it empty for nobody.";
  ask(
    `Who wears ${device.label || device.id}?`,
    field("Patient ID", id, hint),
    "Assign",
    async (data) => {
      await send("PUT", `devices/${device.id}/patient`, Object.fromEntries(data));
      done();
    },
  );
}

function revoke(device, done) {
  const warning = "Its signal and alarms stop at once, until it pairs with a new code.";
  ask(`Revoke ${device.label || device.id}?`, h("p", {}, warning), "Revoke", async () => {
    await send("POST", `devices/${device.id}/revoke`);
    done();
  });
}
