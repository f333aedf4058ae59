// The ward: a tile for each bed.

import { eachFrame } from "../canvas.js";
import { fill, h, keyedList } from "../dom.js";
import { byLabel } from "../format.js";
import { watchWard } from "../live/stream.js";
import { Tile } from "../live/tile.js";
import { empty } from "../widgets.js";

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
  eachFrame((nowMs) => tiles.forEach((tile) => tile.frame(nowMs)), signal);
  signal.addEventListener("abort", () => show([]));
}

function createTile() {
  const tile = new Tile();
  return {
    element: tile.element,
    update: (news) => tile.update(news.tile, news.ward),
    frame: (nowMs) => tile.frame(nowMs),
    remove: () => tile.remove(),
  };
}

/** A bed keeps its place whatever its alarms, because people find it by its place. */
function inBedOrder(one, other) {
  const ended = (tile) => Number(tile.state === "finished");
  return ended(one) - ended(other) || byLabel(one, other);
}
