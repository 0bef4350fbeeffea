import { Deque } from '../core/deque';
import { deferred, RESOLVED, type Deferred } from '../core/promises';
import { renewSlice, resumeInNewSlice, sliceIsSpent } from '../core/time-slice';
import type { Lane } from './lane';

/** Drains the lanes that have work, in turn, off the sender's stack. */
export class Scheduler {
  readonly #lanes = new Deque<Lane>();
  #state: 'asleep' | 'awake' | 'yielding' = 'asleep';
  #senders: Deferred<void> | undefined;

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
    this.#yield();
  }

  /**
   * What a sender with nothing to wait for awaits: a turn of the event loop every few milliseconds.
   * It resumes with the lanes. Ahead of them, it would pile up a backlog in every slice.
   */
  pace(): Promise<void> {
    if (!sliceIsSpent()) return RESOLVED;
    this.#yield();
    return (this.#senders ??= deferred()).promise;
  }

  #yield(): void {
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
    const senders = this.#senders;
    this.#senders = undefined;
    this.#state = 'awake';
    this.#run();
    if (!senders) return;
    // Synchronous flows may have used up the slice, and must not starve the senders of other flows.
    renewSlice();
    senders.resolve();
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
