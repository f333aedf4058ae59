// Signal comes five seconds at a time. A playhead runs through it evenly, a little behind.

const DELAY_S = 7; // a segment, the receiver's tick, and some slack
const LATE_S = 9; // past this age the playhead has run out of signal
const JUMP_S = 6; // further off than this, easing would take too long
const EASE = 0.04; // a change of speed that the eye does not notice

/** Whether a tile's signal is arriving on time. Nothing else may look live. */
export function isLive(tile, ward) {
  return ward.connected && tile.fresh && tile.behind_s < LATE_S;
}

export class Playhead {
  #positionS = -Infinity;
  #movedMs = 0;
  #endS = 0;
  #offsetS = 0; // from the browser's clock to where the playhead should be

  follow(tile) {
    this.#endS = tile.end_s;
    this.#offsetS = tile.end_s + tile.behind_s - DELAY_S - performance.now() / 1000;
  }

  advance(nowMs) {
    const stepS = (nowMs - this.#movedMs) / 1000;
    const targetS = this.#offsetS + nowMs / 1000;
    const lagS = targetS - (this.#positionS + stepS);
    const easedS = this.#positionS + stepS * (1 + EASE * Math.tanh(lagS));
    this.#movedMs = nowMs;
    this.#positionS = Math.min(Math.abs(lagS) > JUMP_S ? targetS : easedS, this.#endS);
    return this.#positionS;
  }
}
