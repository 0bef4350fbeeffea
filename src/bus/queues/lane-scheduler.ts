import { deferred, RESOLVED, type Deferred } from '../../core/promises';
import { RunQueue, type Runnable } from '../../core/collections/run-queue';
import { renewSlice, resumeInNewSlice, sliceIsSpent } from '../../core/time-slice';

export interface Schedulable extends Runnable<Schedulable> {
  startReady(): void;
}

const enum State {
  Asleep,
  Awake,
  Yielding,
}

/** Has the lanes that have work start it, in turn, off the sender's stack. */
export class LaneScheduler {
  readonly #lanes = new RunQueue<Schedulable>();
  #state = State.Asleep;
  #senders: Deferred<void> | undefined;

  wake(lane: Schedulable): void {
    this.#lanes.add(lane);
    if (this.#state === State.Asleep) this.#schedule();
  }

  /** For a lane that ran out of time: all lanes wait until timers and I/O have had a turn. */
  wakeLater(lane: Schedulable): void {
    this.#lanes.add(lane);
    this.#yield();
  }

  /**
   * What a sender with nothing to wait for awaits: a turn of the event loop every few milliseconds.
   * It resumes after the lanes, since ahead of them it would pile up a backlog in every slice.
   */
  pace(): Promise<void> {
    if (!sliceIsSpent()) return RESOLVED;
    this.#yield();
    return (this.#senders ??= deferred()).promise;
  }

  #schedule(): void {
    this.#state = State.Awake;
    // A promise rather than queueMicrotask, which fake timers replace.
    void RESOLVED.then(this.#run);
  }

  #yield(): void {
    if (this.#state === State.Yielding) return;
    this.#state = State.Yielding;
    resumeInNewSlice(this.#resume);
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
      const lane = this.#lanes.shift();
      if (lane === undefined) {
        this.#state = State.Asleep;
        return;
      }
      lane.startReady();
    }
  };
}
