// The pieces that pages are made of.

import { fill, h, keyedList } from "./dom.js";
import { patientName, sentence } from "./format.js";

const TOAST_MS = 8000;

export function heading(title, ...actions) {
  return h("div", { class: "heading" }, h("h1", {}, title), h("div", { class: "row" }, actions));
}

export function empty(title, ...advice) {
  return h("div", { class: "empty" }, h("h2", {}, title), h("p", {}, advice));
}

export function field(label, attributes, hint) {
  return h("label", {}, label, h("input", attributes), hint && h("small", {}, hint));
}

/** A labelled menu of `[value, text]` pairs. */
export function menu(label, options, attributes = {}) {
  const choices = options.map(([value, text]) => h("option", { value }, text));
  return h("label", {}, h("span", {}, label), h("select", attributes, choices));
}

export function patientLink(patient, href) {
  const name = h("bdi", {}, patientName(patient));
  const id = patient.name && patient.id && h("small", {}, patient.id);
  return h("span", { class: "who" }, href ? h("a", { href }, name) : name, id);
}

export function stateBadge(state, text) {
  return h("span", { class: "state", "data-state": state }, sentence(text, ""));
}

/**
 * A table with a column for each `title: (item) => cell`. Call `show(items)` as often as you like:
 * only cells that changed are replaced. On a phone each row becomes a card.
 */
export function table(columns, whenEmpty, keyOf = (item) => item.id) {
  const titles = Object.keys(columns);
  const body = h("tbody");
  const head = h(
    "tr",
    {},
    titles.map((title) => h("th", { scope: "col" }, title)),
  );
  const grid = h("table", { hidden: true }, h("thead", {}, head), body);
  const showRows = keyedList(body, keyOf, () => {
    const cells = titles.map((title) => h("td", { "data-title": title }));
    const update = (item) =>
      cells.forEach((cell, index) => {
        const fresh = h("td", { "data-title": titles[index] }, columns[titles[index]](item));
        if (!fresh.isEqualNode(cell)) fill(cell, ...fresh.childNodes);
      });
    return { element: h("tr", {}, cells), update };
  });
  whenEmpty.hidden = true;
  const show = (items) => {
    grid.hidden = !items.length;
    whenEmpty.hidden = !grid.hidden;
    showRows(items);
  };
  return { element: h("div", { class: "card table" }, grid, whenEmpty), show };
}

/** A form that shows that it is busy while `submit(data)` runs, and why if that fails. */
export function form(content, action, submit, ...otherButtons) {
  const fault = h("p", { class: "fault", role: "alert" });
  const button = h("button", { class: "primary" }, action);
  const onsubmit = async (event) => {
    event.preventDefault();
    if (button.ariaBusy) return;
    fault.textContent = "";
    button.ariaBusy = "true";
    try {
      await submit(new FormData(event.target));
    } catch (error) {
      fault.textContent = sentence(error.message);
    } finally {
      button.ariaBusy = null;
    }
  };
  const buttons = h("div", { class: "row end" }, otherButtons, button);
  return h("form", { class: "stack", onsubmit }, content, fault, buttons);
}

export function dialog(title, ...content) {
  const element = h("dialog", { "aria-label": title }, h("h2", {}, title), content);
  element.addEventListener("close", () => element.remove());
  document.body.append(element);
  element.showModal();
  return element;
}

/** A form in a dialog, which closes once `submit` has succeeded. */
export function ask(title, content, action, submit) {
  const cancel = h("button", { type: "button", onclick: () => asked.close() }, "Cancel");
  const submitAndClose = async (data) => {
    await submit(data);
    asked.close();
  };
  const asked = dialog(title, form(content, action, submitAndClose, cancel));
}

export function toast(message) {
  const toasts = document.getElementById("toasts");
  if ([...toasts.children].some((shown) => shown.textContent === sentence(message))) return;
  const element = h("p", {}, sentence(message));
  toasts.append(element);
  setTimeout(() => element.remove(), TOAST_MS);
}

/** For `.catch`. A request dropped because its page was left is no failure. */
export function report(error) {
  if (error.name !== "AbortError") toast(error.message);
}
