import { setImmediate } from 'node:timers';
import type { Clock } from '../../../src/core/clock';
import { Heap } from '../../../src/core/collections/heap';

// Taken at load, since the simulation runs under fake timers.
const realImmediate = setImmediate;
const turn = () => new Promise((resolve) => realImmediate(resolve));

/** Time that moves only from one event to the next, once all that the last one caused has run. */
export class Time implements Clock {
  #now = 1_800_000_000_000;
  #count = 0;
  readonly #events = new Heap<{ callback?: () => void }>();

  now() {
    return this.#now;
  }

  setTimer(ms: number, callback: () => void) {
    const event: { callback?: () => void } = { callback };
    this.#events.add(event, this.#now + ms, this.#count++);
    return () => void (event.callback = undefined);
  }

  /** Gives whether `isDone` came true within `ms`. */
  async run(ms: number, isDone = () => false) {
    const end = this.#now + ms;
    for (await turn(); !isDone();) {
      if (!this.#events.first || this.#events.firstRank > end) return ((this.#now = end), false);
      this.#now = this.#events.firstRank;
      const { callback } = this.#events.remove();
      if (!callback) continue;
      callback();
      await turn();
    }
    return true;
  }
}

/** Time as one process has it: nothing reaches it while it is frozen, or once it is dead. */
export class ProcessTime implements Clock {
  isDead = false;
  #thawsAt = 0;

  constructor(private readonly time: Time) {}

  now() {
    return this.time.now();
  }

  get isRunning() {
    return !this.isDead && this.now() >= this.#thawsAt;
  }

  freeze(ms: number) {
    this.#thawsAt = Math.max(this.#thawsAt, this.now() + ms);
  }

  setTimer(ms: number, callback: () => void) {
    const fire = () => {
      if (this.isRunning) callback();
      else if (!this.isDead) cancel = this.time.setTimer(this.#thawsAt - this.now(), fire);
    };
    let cancel = this.time.setTimer(ms, fire);
    return () => cancel();
  }
}

export const sleep = (clock: Clock, ms: number) =>
  new Promise<void>((resolve) => clock.setTimer(ms, resolve));
