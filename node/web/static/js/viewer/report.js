// The report: our reading beside the cart's, and what a clinician makes of it and signs.

import { get, oneAtATime, send, url } from "../api.js";
import { fill, h } from "../dom.js";
import { dayAndClock, figure, patientName, sentence } from "../format.js";
import { ask, form, report as complain } from "../widgets.js";

const FIGURES = [
  ["Rate", "heart_rate_bpm", "bpm"],
  ["PR", "pr_ms", "ms"],
  ["QRS", "qrs_ms", "ms"],
  ["QT", "qt_ms", "ms"],
  ["QTc", "qtc_ms", "ms"],
  ["P axis", "p_axis_deg", "°"],
  ["QRS axis", "qrs_axis_deg", "°"],
  ["T axis", "t_axis_deg", "°"],
];
const MAX_CONCLUSION = 4000;

// What was typed and not signed, by recording, so that a look at another page loses nothing.
const drafts = new Map();
addEventListener("beforeunload", (event) => drafts.size && event.preventDefault());

/** Keeps `view.reading` up to date, from when it is first wanted. A long one takes a while. */
export function keepRead(view, signal) {
  const load = oneAtATime(async () => {
    if (!view.reviewing) return;
    const path = `recordings/${view.about.id}/reading`;
    await get(path, {}, signal).then((reading) => view.set({ reading }), complain);
  });
  view.on(["reviewing", "corrections"], load);
  load();
}

export function readingPanel(view) {
  const element = h("section", { class: "card reading", hidden: true, "aria-label": "Readings" });
  view.on(["reading"], () => {
    const { statements, measurements, not_assessed, cart } = view.reading;
    const ours = statements.map(({ text, evidence }) =>
      h("li", {}, text, evidence && h("small", {}, evidence)),
    );
    const gaps = not_assessed.map((words) => h("p", { class: "hint" }, `Not assessed. ${words}`));
    const theirs = cart?.statements.map((text) => h("li", {}, h("bdi", {}, text)));
    element.hidden = false;
    fill(
      element,
      column("leadwire’s reading", "automatic", measurements, ours, gaps),
      cart && column("The device’s own reading", cart.source, cart.measurements, theirs),
    );
  });
  return element;
}

function column(title, source, stated, statements, ...more) {
  const measurements = { heart_rate_bpm: stated.rr_ms ? 60_000 / stated.rr_ms : null, ...stated };
  const pair = ([name, key, unit]) =>
    h(
      "div",
      {},
      h("dt", {}, name),
      h("dd", {}, figure(measurements[key]), measurements[key] != null && h("small", {}, unit)),
    );
  return h(
    "div",
    {},
    h("h2", {}, title, h("small", {}, source)),
    h("dl", { class: "figures" }, FIGURES.map(pair)),
    h("ul", { class: "statements" }, statements.length ? statements : h("li", {}, "No statement")),
    more,
  );
}

export function reportPanel(view, signal) {
  const { id, patient, conflict } = view.about;
  const path = `recordings/${id}/reports`;
  const element = h("section", { class: "card report", "aria-label": "Report" });
  let versions = null;
  let amending = drafts.has(id);

  const load = () =>
    get(path, {}, signal).then((signed) => {
      versions = signed;
      show();
    }, complain);

  function show() {
    if (!versions) return;
    const latest = versions.at(-1);
    const button = (words, onclick) => view.mayEdit && h("button", { onclick }, words);
    const hint = (words) => h("p", { class: "hint" }, words);
    let content;
    if (latest && !amending) {
      const covers = `It covers the signal until ${view.timeLabel(latest.end_s)}. More has come since.`;
      content = [
        signedText(latest),
        latest.end_s < view.about.end_s - 0.01 && hint(covers),
        button("Amend", () => ((amending = true), show())),
      ];
    } else if (!patient.id || conflict) {
      content = hint("It can be signed once it is settled whose recording this is.");
    } else if (latest) {
      content = editor(latest, latest.version + 1);
    } else if (!view.reviewing) {
      content = h("button", { onclick: () => view.set({ reviewing: true }) }, "Begin the review");
    } else if (!view.reading) {
      content = hint("Reading…");
    } else if (view.mayEdit) {
      const statements = view.reading.statements.map(({ text }) => text);
      content = editor({ statements, conclusion: "" }, 1);
    } else {
      content = hint("A clinician has yet to sign it.");
    }
    const status = latest?.status ?? "not signed";
    const links = versions.toReversed().map((each) => h("li", {}, pdfLink(path, each)));
    fill(
      element,
      h("h2", {}, "Report", h("small", { "data-status": status }, status)),
      content,
      links.length > 0 && h("ul", { class: "versions" }, links),
    );
  }

  function editor(from, version) {
    const draft = drafts.get(id) ?? { ...from, statements: from.statements.join("\n") };
    const box = (name, label, attributes) =>
      h("label", {}, label, h("textarea", { name, dir: "auto", ...attributes }, draft[name]));
    const submit = (data) => {
      const statements = data.get("statements").split("\n");
      const signing = { patient_id: patient.id, version, statements };
      const warning = `This is the report of ${patientName(patient)}, ID ${patient.id}. Once signed it goes to the hospital’s systems, and can only be amended.`;
      ask("Sign the report?", h("p", {}, warning), "Sign", async () => {
        await send("POST", path, { ...signing, conclusion: data.get("conclusion") }).catch(
          (error) => {
            load(); // someone else may have signed
            throw error;
          },
        );
        close();
      });
    };
    const close = () => {
      drafts.delete(id);
      amending = false;
      load();
    };
    const made = form(
      [
        version > 1 && drafts.has(id) && signedText(from),
        box("statements", "Statements, one to a line", { rows: 6 }),
        box("conclusion", "Conclusion", { rows: 6, required: true, maxlength: MAX_CONCLUSION }),
      ],
      version > 1 ? "Sign the amendment" : "Sign the report",
      submit,
      version > 1 && h("button", { type: "button", onclick: close }, "Cancel"),
    );
    made.addEventListener("input", () => {
      amending = true;
      drafts.set(id, Object.fromEntries(new FormData(made)));
    });
    return made;
  }

  // What is being typed keeps its place and its focus.
  const isTyping = () => element.contains(document.activeElement.closest("form"));
  view.on(["reading", "reviewing"], () => isTyping() || show());
  load();
  return element;
}

function signedText({ statements, conclusion }) {
  const items = statements.map((text) => h("li", {}, h("bdi", {}, text)));
  return [
    h("ul", { class: "statements" }, items),
    h("p", { class: "conclusion", dir: "auto" }, conclusion),
  ];
}

function pdfLink(path, { version, status, signed_by, issued_at }) {
  return [
    h("a", { href: url(`${path}/${version}/pdf`), download: true }, `${sentence(status, "")} PDF`),
    h("small", {}, `Version ${version}, signed by `, h("bdi", {}, signed_by)),
    h("small", {}, dayAndClock(issued_at)),
  ];
}
