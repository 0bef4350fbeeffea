import { RESOLVED } from '../../core/promises';
import { Waiters } from '../../core/collections/waiters';

export interface ActivityListener {
  /** How much of the work waits for a flow that a drain does not wait for. */
  parked(): number;
  /** Called for every piece that begins: a branch for the first alone would be too rare for V8. */
  busy(): void;
  idle(): void;
}

/** Counts the pieces of work in hand, and tells those who wait when there is none. */
export class Activity {
  /** Grows whenever work begins. */
  begun = 0;
  #count = 0;
  readonly #idle = new Waiters();
  readonly #progress = new Waiters();
  /** How many pieces must have ended in all before those who wait for progress are told. */
  #awaitedEnds = Infinity;

  constructor(private readonly listener: ActivityListener) {}

  get isIdle(): boolean {
    return this.#count === 0;
  }

  /** How much of the work can move. */
  get unparked(): number {
    return this.#count === 0 ? 0 : this.#count - this.listener.parked();
  }

  begin(): void {
    this.begun++;
    this.#count++;
    this.listener.busy();
  }

  /** Counts `pieces` pieces of work as one from here on. */
  merge(pieces: number): void {
    this.#count -= pieces - 1;
  }

  end(): void {
    if (--this.#count === 0) {
      this.listener.idle();
      this.#idle.resolveAll();
    }
    if (this.begun - this.#count >= this.#awaitedEnds) this.noteProgress();
  }

  /** To be called also when work may have become parked. */
  noteProgress(): void {
    this.#awaitedEnds = Infinity;
    this.#progress.resolveAll();
  }

  whenIdle(): Promise<void> {
    return this.isIdle ? RESOLVED : this.#idle.wait();
  }

  /** Resolves by the time that `pieces` more have ended or any have been parked, or `until` aborts. */
  whenProgressed(pieces: number, until: AbortSignal): Promise<void> {
    this.#awaitedEnds = Math.min(this.#awaitedEnds, this.begun - this.#count + pieces);
    return this.#progress.wait(undefined, { until });
  }
}
