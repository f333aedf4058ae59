// Building elements. Text only ever becomes a text node, so no name can become markup.

/** An element. `onclick` and the like are listeners; null and false are left out. */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  fill(element, ...children);
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isShown));
}

/** Leaves equal text alone: a write costs a layout, and screen readers would repeat it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Sets `data-` attributes, and likewise leaves equal ones alone. */
export function mark(element, data) {
  for (const [name, value] of Object.entries(data)) {
    if (element.dataset[name] !== String(value ?? "")) element.dataset[name] = value ?? "";
  }
}

/**
 * Keeps one child of `parent` for each item, in order. A child stays in place for as long as its
 * key does, and so keeps the keyboard's focus. `create(item)` gives `{element, update, remove?}`.
 */
export function keyedList(parent, keyOf, create) {
  let parts = new Map();
  return (items) => {
    const before = parts;
    parts = new Map(items.map((item) => [keyOf(item), before.get(keyOf(item)) ?? create(item)]));
    for (const [key, part] of before) {
      if (parts.has(key)) continue;
      part.element.remove();
      part.remove?.();
    }
    items.forEach((item, index) => {
      const { element, update } = parts.get(keyOf(item));
      if (parent.children[index] !== element) parent.insertBefore(element, parent.children[index]);
      update?.(item);
    });
    return [...parts.values()];
  };
}

function isShown(value) {
  return value !== null && value !== undefined && value !== false;
}
