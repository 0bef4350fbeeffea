import { Deque } from '../core/deque';
import { RESOLVED } from '../core/promises';
import { resumeInNewSlice } from '../core/time-slice';
import type { Lane } from './lane';

/** Drains the lanes that have work, in turn, off the sender's stack. */
export class Scheduler {
  readonly #lanes = new Deque<Lane>();
  #state: 'asleep' | 'awake' | 'yielding' = 'asleep';

  wake(lane: Lane): void {
    this.#enlist(lane);
    if (this.#state !== 'asleep') return;
    this.#state = 'awake';
    // A promise rather than queueMicrotask, which fake timers replace.
    void RESOLVED.then(this.#run);
  }

  /** For a lane that ran out of time: all lanes wait until timers and I/O have had a turn. */
  wakeLater(lane: Lane): void {
    this.#enlist(lane);
    if (this.#state === 'yielding') return;
    this.#state = 'yielding';
    resumeInNewSlice(this.#resume);
  }

  #enlist(lane: Lane): void {
    if (lane.scheduled) return;
    lane.scheduled = true;
    this.#lanes.push(lane);
  }

  readonly #resume = (): void => {
    this.#state = 'awake';
    this.#run();
  };

  readonly #run = (): void => {
    while (this.#state === 'awake') {
      const lane = this.#lanes.shift();
      if (!lane) {
        this.#state = 'asleep';
        return;
      }
      lane.scheduled = false;
      lane.drain();
    }
  };
}
