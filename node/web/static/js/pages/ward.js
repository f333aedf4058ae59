// The ward: a tile for each bed.

import { eachFrame } from "../canvas.js";
import { fill, h, keyedList, setText } from "../dom.js";
import { byLabel } from "../format.js";
import { watchPreviews, watchWard } from "../live/stream.js";
import { Tile } from "../live/tile.js";
import { may } from "../rules.js";
import { empty, report } from "../widgets.js";
import { editLimits } from "./bed.js";

const CROWDED = 12; // with more tiles than this, they get smaller

export function wardPage(main, { signal }) {
  const grid = h("div", { class: "ward" });
  const invite = h("a", { href: "#/devices" }, "Invite a device");
  const nobody = empty("No device is paired yet", invite, ", and its patient will appear here.");
  nobody.hidden = true;
  fill(main, h("h1", { class: "unseen" }, "Ward"), grid, nobody);

  let tiles = [];
  const show = keyedList(grid, ({ tile }) => tile.device_id, createTile);
  watchWard((ward) => {
    nobody.hidden = ward.tiles.length > 0;
    grid.classList.toggle("crowded", ward.tiles.length > CROWDED);
    tiles = show(ward.tiles.toSorted(inBedOrder).map((tile) => ({ tile, ward })));
  }, signal);
  watchPreviews((blocks) => tiles.forEach((tile) => tile.take(blocks)), signal);
  eachFrame((nowMs) => tiles.forEach((tile) => tile.frame(nowMs)), signal);
  signal.addEventListener("abort", () => show([]));
}

function createTile() {
  const tile = new Tile();
  let bed;
  // Beside the tile and drawn over it, since a link can hold no button.
  const limits = h("button", { onclick: () => editLimits(bed).catch(report) });
  const update = (news) => {
    const { device_id: id, label, patient, kind, limits: inForce } = news.tile;
    const { bradycardia_bpm: low, tachycardia_bpm: high } = inForce.limits;
    bed = { id, label, patient };
    setText(limits, `${low}–${high}`);
    limits.ariaLabel = `Alarm limits of ${label || id}, ${low} to ${high} bpm`;
    limits.hidden = (kind ?? "ecg") !== "ecg";
    limits.disabled = !(patient.id && may("clinician"));
    tile.update(news.tile, news.ward);
  };
  return {
    element: h("div", { class: "place" }, tile.element, limits),
    update,
    take: (blocks) => {
      const own = blocks.filter((block) => block.device_id === bed.id);
      if (own.length) tile.addPreviews(own);
    },
    frame: (nowMs) => tile.frame(nowMs),
    remove: () => tile.remove(),
  };
}

/** A bed keeps its place whatever its alarms, because people find it by its place. */
function inBedOrder(one, other) {
  const ended = (tile) => Number(tile.state === "finished");
  return ended(one) - ended(other) || byLabel(one, other);
}
