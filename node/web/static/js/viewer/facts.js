// The figures beside the paper: measurements, how the signal was taken, and its episodes.

import { fill, h, keyedList } from "../dom.js";
import { duration, figure, hertz, sentence } from "../format.js";
import { rejectEpisode } from "./corrections.js";
import { EPISODES, episodeName } from "./marks.js";

const MEASUREMENTS = {
  ecg: [
    ["Heart rate", "heart_rate_bpm", "bpm"],
    ["RR", "rr_ms", "ms"],
    ["PR", "pr_ms", "ms"],
    ["QRS", "qrs_ms", "ms"],
    ["QT", "qt_ms", "ms"],
    ["QTc", "qtc_ms", "ms"],
  ],
  breath: [["Breathing rate", "breathing_rate_per_min", "/min"]],
  eeg: [],
};
const MAX_EPISODES = 200;

export function factsPanel(view) {
  const { kind, leads, main_lead, rate_hz, notes, resting } = view.about;
  const figures = h("dl", { class: "figures" });
  const facts = h("dl", { class: "facts" });
  const pair = (name, ...value) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  view.on(["window"], () => {
    const { measurements, filter } = view.window;
    fill(
      figures,
      (resting ? [] : MEASUREMENTS[kind]).map(([name, key, unit]) =>
        pair(name, figure(measurements[key]), h("small", {}, unit)),
      ),
    );
    fill(
      facts,
      pair("Sampling", hertz(rate_hz)),
      filter &&
        pair(filter.chosen_by_edge ? "Edge’s filter" : "Filter", sentence(filter.description, "")),
      notes.map((note) => pair("Note", sentence(note))),
    );
  });
  const title =
    kind === "eeg" || resting // whose measurements, over all leads, are in its reading
      ? ["Signal"]
      : ["Measurements", h("small", {}, `${leads[main_lead].name}, automatic`)];
  return h("section", { class: "card" }, h("h2", {}, title), figures, facts);
}

export function episodesPanel(view) {
  const list = h("ul", { class: "episodes" });
  const hint = h("p", { class: "hint" });
  const keyOf = (episode) => `${episode.kind} ${episode.start_s}`;
  const show = keyedList(list, keyOf, (first) => {
    const length = h("small");
    const button = h(
      "button",
      { onclick: () => view.jumpTo(first.start_s), "data-priority": EPISODES[first.kind][1] },
      h("span", {}, episodeName(first)),
      length,
      h("time", {}, view.timeLabel(first.start_s)),
    );
    let latest = first;
    const update = (episode) => {
      const lengthS = (latest = episode).end_s - episode.start_s;
      fill(length, lengthS < 10 ? `${figure(lengthS, 1)} s` : duration(lengthS));
    };
    const onclick = () => rejectEpisode(view, latest);
    const reject = view.mayEdit && h("button", { class: "reject", onclick }, "Reject");
    return { element: h("li", {}, button, reject), update };
  });
  view.on(["timeline"], () => {
    const { episodes } = view.timeline;
    const more =
      episodes.length > MAX_EPISODES && `The last ${MAX_EPISODES}; the key P goes further back.`;
    show(episodes.toSorted((one, other) => other.start_s - one.start_s).slice(0, MAX_EPISODES));
    fill(hint, episodes.length ? more : "None was found.");
  });
  return h(
    "section",
    { class: "card" },
    h("h2", {}, "Episodes", h("small", {}, "latest first")),
    list,
    hint,
  );
}
