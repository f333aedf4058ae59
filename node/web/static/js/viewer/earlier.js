// The patient's previous ECG, on a paper of its own at the same speed and gain.

import { fill, h } from "../dom.js";
import { dayAndClock } from "../format.js";
import { keepLoaded } from "./loading.js";
import { Paper } from "./paper.js";
import { drag } from "./steering.js";
import { View } from "./view.js";

const SHARED = ["speed", "gain", "filtered", "labels", "cartLayout"];

/** A button, and the place that it fills. Both stay hidden unless `others` holds an earlier ECG. */
export function earlierEcg(view, others, signal) {
  const button = h("button", { hidden: true, "aria-pressed": "false" }, "Earlier ECG");
  const element = h("section", { class: "earlier", hidden: true, "aria-label": "Earlier ECG" });
  others.then((all) => {
    const about = previous(view.about, all);
    button.hidden = !about;
    button.addEventListener("click", () => {
      element.hidden = !element.hidden;
      button.ariaPressed = !element.hidden;
      if (!element.hasChildNodes()) fill(element, paperOf(about, view, signal));
      if (!element.hidden) element.scrollIntoView({ block: "nearest" });
    });
  });
  return { button, element };
}

/** A resting ECG is compared with a resting one if there is any, and never with one in doubt. */
function previous(about, all) {
  const startOf = (each) => Date.parse(each.start_at);
  const earlier = all
    .filter((each) => each.kind === "ecg" && !each.conflict && startOf(each) < startOf(about))
    .toSorted((one, other) => startOf(other) - startOf(one));
  if (about.kind !== "ecg" || about.conflict) return undefined;
  return earlier.find((each) => each.resting === about.resting) ?? earlier[0];
}

function paperOf(about, present, signal) {
  const view = new View(about);
  const paper = new Paper(view, signal);
  const follow = () => view.set(Object.fromEntries(SHARED.map((name) => [name, present[name]])));
  present.on(SHARED, follow);
  drag(view, paper.element);
  keepLoaded(view, signal);
  follow();
  const link = h("a", { href: `#/recording/${about.id}` }, dayAndClock(about.start_at));
  return [h("h2", {}, "Earlier ECG: ", link), paper.element];
}
