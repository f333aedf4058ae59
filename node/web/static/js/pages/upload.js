// Bringing a file to be analysed.

import { get, send } from "../api.js";
import { fill, h } from "../dom.js";
import { KINDS } from "../format.js";
import { field, form, heading, menu } from "../widgets.js";

export async function uploadPage(main, { signal }) {
  const { limit_bytes } = await get("uploads", {}, signal);
  const limit = `${limit_bytes / 1e6} MB`;
  const number = (name) => ({ name, type: "number", min: 0, step: "any" });
  const content = [
    h(
      "label",
      { class: "drop" },
      h("b", {}, "Choose a file, or drop it here"),
      h(
        "small",
        {},
        "DICOM, HL7, a cart's XML, SCP-ECG, ISHNE, EDF, MATLAB, WAV, CSV, xlsx or a serial log. " +
          "For WFDB, every .hea and .dat of the record.",
      ),
      h("small", {}, `Up to ${limit}.`),
      h("input", { type: "file", name: "file", multiple: true, required: true }),
    ),
    h(
      "div",
      { class: "fields" },
      menu("Signal", [["", "As the file says"], ...Object.entries(KINDS)], { name: "kind" }),
      field("Sampling rate, Hz", number("rate_hz"), "If the file does not say."),
      field("Gain, counts per mV", number("gain"), "If the file does not say."),
    ),
    h(
      "p",
      { class: "hint" },
      "Only you see the result, for an hour. It is not stored or forwarded.",
    ),
  ];
  const analyse = async (data) => {
    if (data.getAll("file").reduce((bytes, file) => bytes + file.size, 0) > limit_bytes) {
      throw new Error(`that is over ${limit}; use leadwire analyze, or raise --max-upload-mb`);
    }
    const about = await send("POST", "uploads", data);
    if (!signal.aborted) location.hash = `#/recording/${about.id}`;
  };
  const card = h("div", { class: "card" }, form(content, "Analyse", analyse));
  card.addEventListener("dragover", (event) => event.preventDefault());
  card.addEventListener("drop", (event) => {
    event.preventDefault();
    card.querySelector("[type=file]").files = event.dataTransfer.files;
  });
  fill(main, h("div", { class: "page narrow" }, heading("Analyse a file"), card));
}
