// The shell around every page, and the table of pages.

import { get, oneAtATime, send } from "./api.js";
import { fill, h, setText } from "./dom.js";
import { clock, sentence } from "./format.js";
import { showAlarmBar } from "./live/alarm-bar.js";
import { endPause, soundAlarms } from "./live/alarm-sound.js";
import { watchWard } from "./live/stream.js";
import { accountsPage } from "./pages/accounts.js";
import { alarmsPage } from "./pages/alarms.js";
import { auditPage } from "./pages/audit.js";
import { devicesPage } from "./pages/devices.js";
import { recordingsPage } from "./pages/recordings.js";
import { reviewPage } from "./pages/review.js";
import { uploadPage } from "./pages/upload.js";
import { wardPage } from "./pages/ward.js";
import { USER, may } from "./rules.js";
import { viewerPage } from "./viewer/page.js";
import { empty, report } from "./widgets.js";

// Each is called as `page(main, {id, query, signal})`; `signal` aborts when the page is left.
const PAGES = new Map([
  ["", wardPage],
  ["alarms", alarmsPage],
  ["review", reviewPage],
  ["recordings", recordingsPage],
  ["recording", viewerPage],
  ["devices", devicesPage],
  ["upload", uploadPage],
  ["audit", auditPage],
  ["accounts", accountsPage],
]);
const ASK_EVERY_MS = 5000;

const main = document.querySelector("main");
const byId = (id) => document.getElementById(id);
let leaving = new AbortController();

async function route() {
  const [path, query] = location.hash.split("?");
  const [, name = "", id] = path.split("/");
  leaving.abort();
  leaving = new AbortController();
  const signal = leaving.signal;
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
  }
  document.title = `${sentence(name || "ward", "")} · leadwire`; // never a name: history keeps it
  fill(main);
  try {
    if (!PAGES.has(name)) throw new Error("there is no such page");
    await PAGES.get(name)(main, { id, query: new URLSearchParams(query), signal });
  } catch (error) {
    const wayOut = h("a", { href: "#/" }, "Back to the ward");
    if (!signal.aborted) fill(main, empty(sentence(error.message), wayOut));
  }
}

addEventListener("hashchange", () => {
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  route();
});
byId("skip").addEventListener("click", () => main.focus());
byId("sign-out").addEventListener("click", () => {
  endPause(); // whoever signs in next must not inherit a silence
  send("DELETE", "session").then(() => location.replace("."), report);
});
setText(byId("user"), USER.name);
byId("user").title = `Role: ${USER.role}`;
for (const link of document.querySelectorAll("[data-role]")) link.hidden = !may(link.dataset.role);
const showProblems = oneAtATime(async () => {
  const problems = await get("problems").catch(() => []); // a page that is cut off says that
  setText(byId("problems"), problems.map((each) => sentence(each)).join(" "));
});
const showUrgent = oneAtATime(async () => {
  const count = await get("reviews/urgent").catch(() => null);
  if (count === null) return; // what was waiting still is
  byId("urgent").hidden = !count;
  setText(byId("urgent"), `${count} urgent`);
});
for (const show of [showProblems, showUrgent]) {
  setInterval(() => document.hidden || show(), ASK_EVERY_MS);
  show();
}
watchWard((ward) => {
  byId("cut-off").hidden = ward.connected;
  if (ward.at) setText(byId("clock"), clock(ward.at)); // the receiver's, so it stops when cut off
});
showAlarmBar(byId("alarm-bar"));
soundAlarms(byId("sound"));
route();
