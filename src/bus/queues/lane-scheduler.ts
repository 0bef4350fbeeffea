import { deferred, RESOLVED, type Deferred } from '../../core/promises';
import { renewSlice, resumeInNewSlice, sliceIsSpent } from '../../core/time-slice';
import type { Lane } from '../lanes/memory-lane';

const enum State {
  Asleep,
  Awake,
  Yielding,
}

/** Drains the lanes that have work, in turn, off the sender's stack. */
export class Scheduler {
  // The lanes to drain, each of which points to the next.
  #first: Lane | undefined;
  #last: Lane | undefined;
  #state = State.Asleep;
  #senders: Deferred<void> | undefined;

  wake(lane: Lane): void {
    this.#enlist(lane);
    if (this.#state === State.Asleep) this.#rouse();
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

  #rouse(): void {
    this.#state = State.Awake;
    // A promise rather than queueMicrotask, which fake timers replace.
    void RESOLVED.then(this.#run);
  }

  #yield(): void {
    if (this.#state === State.Yielding) return;
    this.#state = State.Yielding;
    resumeInNewSlice(this.#resume);
  }

  #enlist(lane: Lane): void {
    if (lane.nextScheduled !== undefined || lane === this.#last) return;
    if (this.#last === undefined) this.#first = lane;
    else this.#last.nextScheduled = lane;
    this.#last = lane;
  }

  readonly #resume = (): void => {
    const senders = this.#senders;
    this.#senders = undefined;
    this.#state = State.Awake;
    this.#run();
    if (!senders) return;
    // Synchronous flows may have used up the slice, and must not starve the senders of other flows.
    renewSlice();
    senders.resolve();
  };

  readonly #run = (): void => {
    while (this.#state === State.Awake) {
      const lane = this.#first;
      if (lane === undefined) {
        this.#state = State.Asleep;
        return;
      }
      this.#first = lane.nextScheduled;
      lane.nextScheduled = undefined;
      if (lane === this.#last) this.#last = undefined;
      lane.drain();
    }
  };
}
