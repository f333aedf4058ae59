// Inviting a device: the code is shown, or buzzed into its accelerometer.

import { send } from "../api.js";
import { h } from "../dom.js";
import { clock } from "../format.js";
import { ask, dialog, field } from "../widgets.js";

const LEAD_IN_MS = 2000; // to lay the phone down

export function invite() {
  const content = [
    field("Label", { name: "label", maxlength: 64, placeholder: "Bed 4" }),
    field("Patient ID", { name: "patient_id", maxlength: 64 }, "It can also be assigned later."),
  ];
  ask("Invite a device", content, "Make a code", async (data) => {
    showCode(await send("POST", "invites", Object.fromEntries(data)));
  });
}

function showCode({ code, expires_at, pattern_ms, link }) {
  const canBuzz = "vibrate" in navigator && navigator.maxTouchPoints > 0;
  const progress = h("progress", { max: 1, value: 0, hidden: true, "aria-label": "Buzzing" });
  let stop = () => {};
  const start = () => {
    stop();
    stop = buzz(pattern_ms, progress);
  };
  const shown = dialog(
    "Pairing code",
    h(
      "div",
      { class: "stack" },
      h("output", { class: "code" }, code),
      h("p", {}, `It works once, until ${clock(expires_at)}.`),
      h("code", {}, `leadwire edge --code ${code} …`),
      link && h("p", {}, "An edge that uses this site's broker needs this link for --invite:"),
      link && h("code", { class: "link" }, link),
      h(
        "p",
        { class: "hint" },
        canBuzz
          ? "Or choose Buzz and hold this phone against the device until it stops."
          : "On an Android phone, this page can also buzz the code to the device.",
      ),
      progress,
      h(
        "div",
        { class: "row end" },
        canBuzz && h("button", { onclick: start }, "Buzz"),
        h("button", { class: "primary", onclick: () => shown.close() }, "Done"),
      ),
    ),
  );
  shown.addEventListener("close", () => stop());
}

/** Each pulse gets a timer of its own: Chrome cuts a pattern off after 99 entries. */
function buzz(patternMs, progress) {
  const totalMs = patternMs.reduce((sum, lengthMs) => sum + lengthMs);
  let atMs = 0;
  const timers = patternMs.map((lengthMs, index) => {
    const startMs = atMs;
    atMs += lengthMs;
    return setTimeout(() => {
      if (index % 2 === 0) navigator.vibrate(lengthMs);
      progress.value = (startMs + lengthMs) / totalMs;
    }, LEAD_IN_MS + startMs);
  });
  progress.hidden = false;
  progress.value = 0;
  return () => timers.forEach(clearTimeout);
}
