// The ward as the receiver last described it, and whether that is still true.

import { get, url } from "../api.js";

const SILENCE_MS = 5000; // the receiver speaks every second

const ward = { connected: true, at: null, tiles: [], alarms: [], active_alarms: [], strips: new Map() };
const watchers = new Set();
const otherTabs = new BroadcastChannel("ward");
const tab = Math.random();
let onPreviews = null;
let source;
let watchdog;

/** Call `watcher(ward)` now if the ward is known, and on every change until `signal` aborts. */
export function watchWard(watcher, signal) {
  if (signal?.aborted) return;
  watchers.add(watcher);
  signal?.addEventListener("abort", () => watchers.delete(watcher));
  if (ward.at) watcher(ward);
}

/** Call `watcher(blocks)` with new previews. They cost the links bytes, so only while in view. */
export function watchPreviews(watcher, signal) {
  onPreviews = watcher;
  connect();
  signal.addEventListener("abort", () => {
    onPreviews = null;
    connect();
  });
}

function connect() {
  const previews = Boolean(onPreviews) && !document.hidden;
  source?.close();
  source = new EventSource(url("ward/stream", { previews }));
  source.addEventListener("previews", (event) => onPreviews(JSON.parse(event.data)));
  source.addEventListener("message", (event) => {
    const news = JSON.parse(event.data);
    otherTabs.postMessage({ news, tab, hidden: document.hidden });
    hear(news);
  });
  source.addEventListener("signed-out", () => location.reload());
  source.addEventListener("error", ({ target }) => {
    // It is closed for good only if the receiver refused it, perhaps as the session is over.
    if (target.readyState === EventSource.CLOSED) get("session").catch(() => {});
  });
  if (!watchdog) expectNews(); // a new connection is not yet news
}

function hear({ strips, ...news }) {
  const known = [...ward.strips, ...strips.map((strip) => [strip.recording_id, strip])];
  const shown = new Set(news.tiles.map((tile) => tile.recording_id));
  expectNews();
  tell({ ...news, connected: true, strips: new Map(known.filter(([id]) => shown.has(id))) });
}

function tell(changes) {
  Object.assign(ward, changes);
  watchers.forEach((watcher) => watcher(ward));
}

function expectNews() {
  clearTimeout(watchdog);
  watchdog = setTimeout(() => {
    const ownStreamFailed = Boolean(source);
    watchdog = null;
    connect();
    if (ownStreamFailed) tell({ connected: false });
  }, SILENCE_MS);
}

// A browser opens only six connections to one host, so hidden tabs listen through another tab.
otherTabs.addEventListener("message", ({ data }) => {
  if (!document.hidden || (data.hidden && data.tab < tab)) return;
  source?.close();
  source = null;
  hear(data.news);
});
document.addEventListener("visibilitychange", () => (onPreviews || !source) && connect());
connect();
