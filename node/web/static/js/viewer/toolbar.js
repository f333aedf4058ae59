// The controls above the paper. Each shows the view's state, whoever changed it.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { inputValue } from "../format.js";
import { dialog, menu, report } from "../widgets.js";
import { correctBeat } from "./corrections.js";
import { playButton } from "./player.js";
import { KEYS } from "./steering.js";
import { PLACE } from "./view.js";

export function toolbarOf(view, signal) {
  const { kind, leads, start_at } = view.about;
  const key = (name, face) =>
    h(
      "button",
      { onclick: () => KEYS[name][1](view), "aria-label": KEYS[name][0], title: KEYS[name][0] },
      face,
    );
  return h(
    "div",
    { class: "toolbar" },
    kind === "breath" && playButton(view, signal),
    h(
      "div",
      { class: "group" },
      key("PageUp", "‹"),
      start_at && !view.about.resting && timeInput(view),
      key("PageDown", "›"),
    ),
    speedMenu(view),
    gainMenu(view),
    view.about.cart_rows.length > 0 && toggle(view, "cartLayout", "3 × 4"),
    leads.length > 1 && leadsButton(view),
    h(
      "div",
      { class: "group" },
      kind === "ecg" && [
        toggle(view, "filtered", "Filtered"),
        toggle(view, "labels", "Beats"),
        toggle(view, "waves", "Waves"),
      ],
      toggle(view, "calipers", "Calipers"),
    ),
    view.mayEdit && h("button", { onclick: () => correctBeat(view) }, "Correct a beat"),
    h("button", { class: "keys", onclick: showKeys }, "Keys"),
  );
}

function toggle(view, name, label) {
  const button = h("button", { onclick: () => view.set({ [name]: !view[name] }) }, label);
  const showState = () => (button.ariaPressed = view[name]);
  view.on([name], showState);
  showState();
  return button;
}

function timeInput(view) {
  const onchange = () => {
    if (!input.value) return;
    const at = new Date(input.value).toISOString();
    get(`recordings/${view.about.id}/position`, { at }).then(
      ({ position_s }) => view.moveTo(position_s),
      report,
    );
  };
  const input = h("input", {
    type: "datetime-local",
    step: 1,
    "aria-label": "Go to a time",
    onchange,
  });
  view.on([...PLACE, "window"], () => {
    const shown = inputValue(view.momentOf(view.startS) + 5); // rounding must not cost a second
    if (document.activeElement !== input && input.value !== shown) input.value = shown;
  });
  return input;
}

function speedMenu(view) {
  const label = menu("Speed", [], {
    onchange: ({ target }) => view.setSpeed(Number(target.value)),
  });
  view.on(["speed", "widthPx"], () => {
    const option = (speed) =>
      h("option", { value: speed, selected: speed === view.speed }, `${speed} mm/s`);
    fill(label.lastChild, view.usableSpeeds.map(option));
  });
  return label;
}

function gainMenu(view) {
  const { kind, leads, main_lead } = view.about;
  const inVolts = leads[main_lead].gain !== null && leads[main_lead].unit.endsWith("V");
  const inWords = (gain) => {
    if (!inVolts) return `× ${gain / view.gain}`;
    return kind === "eeg" ? `${1000 / gain} µV/mm` : `${gain} mm/mV`;
  };
  const options = view.gains.map((gain) => [gain, inWords(gain)]);
  const label = menu("Gain", options, {
    onchange: ({ target }) => view.set({ gain: Number(target.value) }),
  });
  label.lastChild.value = view.gain;
  return label;
}

function leadsButton(view) {
  const button = h("button", { onclick: () => chooseLeads(view) });
  const showState = () => fill(button, `${view.leads.length} of ${view.about.leads.length} leads`);
  view.on(["leads"], showState);
  showState();
  return button;
}

function chooseLeads(view) {
  const choose = (leads) => {
    if (leads.length) view.set({ leads, cartLayout: false });
    boxes.forEach((box, lead) => (box.checked = view.leads.includes(lead)));
  };
  const all = view.about.leads.map((_, lead) => lead);
  const onchange = () => choose(all.filter((lead) => boxes[lead].checked));
  const boxes = all.map((lead) =>
    h("input", { type: "checkbox", checked: view.leads.includes(lead), onchange }),
  );
  const shown = dialog(
    "Leads",
    h(
      "div",
      { class: "choices" },
      boxes.map((box, lead) => h("label", {}, box, view.about.leads[lead].name)),
    ),
    h(
      "div",
      { class: "row end" },
      h("button", { onclick: () => choose([view.about.main_lead]) }, "Only one"),
      h("button", { onclick: () => choose(all) }, "All"),
      h("button", { class: "primary", onclick: () => shown.close() }, "Done"),
    ),
  );
}

function showKeys() {
  const face = (key) => ({ ArrowLeft: "←", ArrowRight: "→" })[key] ?? key;
  const rows = Object.entries(KEYS).map(([key, [words]]) => [
    h("dt", {}, h("kbd", {}, face(key))),
    h("dd", {}, words),
  ]);
  const shown = dialog(
    "Keys",
    h("dl", { class: "key-list" }, rows),
    h(
      "p",
      { class: "hint" },
      "Tab reaches the calipers’ legs; arrows move them, with Shift by 20 ms.",
    ),
    h("div", { class: "row end" }, h("button", { onclick: () => shown.close() }, "Close")),
  );
}
