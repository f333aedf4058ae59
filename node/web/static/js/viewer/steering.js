// Moving through a recording by dragging, scrolling sideways, or with the keyboard.

const NUDGE = 0.1; // of a screen
const PAGE = 0.9;

// Each key, what it does in words, and the deed.
export const KEYS = {
  ArrowLeft: ["back a little", (view) => view.moveTo(view.startS - NUDGE * view.spanS)],
  ArrowRight: ["on a little", (view) => view.moveTo(view.startS + NUDGE * view.spanS)],
  PageUp: ["back a screen", (view) => view.moveTo(view.startS - PAGE * view.spanS)],
  PageDown: ["on a screen", (view) => view.moveTo(view.startS + PAGE * view.spanS)],
  Home: ["to the start", (view) => view.moveTo(view.about.start_s)],
  End: ["to the end", (view) => view.moveTo(view.about.end_s)],
  "+": ["zoom in", (view) => view.zoom(1)],
  "-": ["zoom out", (view) => view.zoom(-1)],
  n: ["next episode", (view) => view.skip(1)],
  p: ["previous episode", (view) => view.skip(-1)],
  c: ["calipers", (view) => view.set({ calipers: !view.calipers })],
  f: ["filtered or raw", (view) => view.set({ filtered: !view.filtered })],
  w: ["wave marks", (view) => view.set({ waves: !view.waves })],
  l: ["follow live", (view) => view.set({ following: !view.following && !view.stale })],
};

export function steer(view, paper, signal) {
  const onKey = (event) => {
    const taken = event.target.closest("input, select, textarea, dialog");
    const key = KEYS[event.key] ?? KEYS[event.key.toLowerCase()];
    if (!key || taken || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    key[1](view);
  };
  addEventListener("keydown", onKey, { signal });
  drag(view, paper);
}

export function drag(view, paper) {
  const onWheel = (event) => {
    const px = event.shiftKey ? event.deltaX || event.deltaY : event.deltaX;
    if (!event.shiftKey && Math.abs(px) <= Math.abs(event.deltaY)) return;
    event.preventDefault();
    view.moveTo(view.startS + px / view.pxPerS);
  };
  paper.addEventListener("wheel", onWheel, { passive: false });

  let heldS = null; // the start, plus how far along the screen the paper is held
  paper.addEventListener("pointerdown", (event) => {
    heldS = view.startS + event.clientX / view.pxPerS;
    paper.setPointerCapture(event.pointerId);
  });
  paper.addEventListener("pointermove", (event) => {
    if (heldS !== null) view.moveTo(heldS - event.clientX / view.pxPerS);
  });
  paper.addEventListener("lostpointercapture", () => (heldS = null));
}
