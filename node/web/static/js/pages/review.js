// What waits for a clinician, what has been signed, and the PDFs that carts have sent.

import { get, oneAtATime, url } from "../api.js";
import { fill, h, setText } from "../dom.js";
import { NOTHING, count, dayAndClock, duration, sentence } from "../format.js";
import { empty, heading, patientLink, report, stateBadge, table } from "../widgets.js";

const SHOWN = 100;
const REFRESH_MS = 5000;
const TABS = {
  resting: "Resting ECGs",
  other: "Other ECGs",
  signed: "Signed",
  documents: "Carts’ PDFs",
};

export function reviewPage(main, { query, signal }) {
  const show = Object.hasOwn(TABS, query.get("show")) ? query.get("show") : "resting";
  const tabs = Object.fromEntries(
    Object.entries(TABS).map(([name, title]) => {
      const onclick = () => (location.hash = `#/review?show=${name}`);
      return [name, h("button", { onclick, "aria-pressed": String(name === show) }, title)];
    }),
  );
  const list = show === "documents" ? documentTable() : reportTable(show === "signed");
  const more = h("p", { class: "hint", hidden: true }, `The first ${SHOWN}.`);
  const refresh = async () => {
    const asked = { show: show === "documents" ? "signed" : show, limit: SHOWN };
    const waiting = await get("reviews", asked, signal);
    const items =
      show === "documents" ? await get("documents", { limit: SHOWN }, signal) : waiting.items;
    for (const name of ["resting", "other"]) setText(tabs[name], `${TABS[name]} (${waiting[name]})`);
    list.show(items);
    more.hidden = items.length < SHOWN;
  };
  const load = oneAtATime(() => refresh().catch(report));
  const timer = setInterval(load, REFRESH_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  const top = heading("Review", Object.values(tabs));
  fill(main, h("div", { class: "page" }, top, list.element, more));
  load();
}

function reportTable(signed) {
  const waiting = {
    "Automatic reading": ({ report, recording }) => [
      report?.urgent && [stateBadge("urgent", "urgent"), " "],
      report?.statements[0] ?? (report || !recording.resting ? NOTHING : "Being read…"),
      report?.statements.length > 1 && h("small", {}, report.statements.slice(1).join(" · ")),
    ],
    Arrived: ({ received_at }) => dayAndClock(received_at),
  };
  const answered = {
    Conclusion: ({ report }) => h("bdi", { class: "clipped" }, report.conclusion),
    Signed: ({ report }) => [
      h("bdi", {}, report.signed_by),
      h("small", {}, `${report.status}, ${dayAndClock(report.issued_at)}`),
    ],
  };
  return table(
    {
      Patient: ({ recording }) => who(recording, `#/recording/${recording.id}`),
      Recorded: ({ recording: { start_at, start_s, end_s, leads, source } }) => [
        dayAndClock(start_at),
        h("small", {}, [duration(end_s - start_s), count(leads.length, "lead"), source].join(" · ")),
      ],
      ...(signed ? answered : waiting),
    },
    signed
      ? empty("Nothing has been signed yet")
      : empty("Nothing waits here", "An ECG is listed from its end until a clinician signs it."),
    ({ recording, report }) => `${recording.id} ${signed && report.version}`,
  );
}

function documentTable() {
  return table(
    {
      Patient: (each) => who(each),
      Recorded: ({ start_at }) => dayAndClock(start_at),
      From: ({ sender }) => sender,
      Document: ({ id }) => h("a", { href: url(`documents/${id}`), download: true }, "PDF"),
    },
    empty("No cart has sent a PDF"),
  );
}

function who({ patient, conflict }, href) {
  return [patientLink(patient, href), conflict && h("small", {}, sentence(conflict))];
}
