// Signal comes in pieces. A playhead runs through it evenly, as near to its end as they allow.

const FIRST_DELAY_S = 7; // a segment, the receiver's tick, and some slack
const REMEMBERED = 12; // arrivals
const SPARE_S = 0.1;
const JUMP_S = 1; // further behind than this, easing would take too long
const EASE = 0.04; // a change of speed that the eye does not notice

export class Playhead {
  #positionS = -Infinity;
  #movedMs = 0;
  #endS = null;
  #lagS = 0; // from where the playhead should be to the browser's clock
  #neededS = []; // for each arrival, the lag that would just have lasted until it

  /** Signal reaches `endS`, which is `ageS` old. */
  follow(endS, ageS) {
    const nowS = performance.now() / 1000;
    if (this.#endS === null || endS < this.#endS || endS > this.#endS + FIRST_DELAY_S) {
      this.#neededS = [];
      this.#positionS = -Infinity;
      this.#lagS = nowS - endS + Math.max(0, FIRST_DELAY_S - ageS);
    } else if (endS > this.#endS) {
      this.#neededS = [...this.#neededS, nowS - this.#endS].slice(-REMEMBERED);
      // One piece that was held up stops the trace for a moment, rather than delay it for long.
      const [most, next] = this.#neededS.toSorted((one, other) => other - one);
      this.#lagS = Math.min(most, (next ?? most) + JUMP_S / 2) + SPARE_S;
    }
    this.#endS = endS;
  }

  /** It never goes back, and waits at the end of the signal. */
  advance(nowMs) {
    const stepS = (nowMs - this.#movedMs) / 1000;
    const targetS = nowMs / 1000 - this.#lagS;
    const behindS = targetS - (this.#positionS + stepS);
    const easedS = this.#positionS + stepS * (1 + EASE * Math.tanh(10 * behindS));
    this.#movedMs = nowMs;
    this.#positionS = Math.min(behindS > JUMP_S ? targetS : easedS, this.#endS);
    return this.#positionS;
  }
}
