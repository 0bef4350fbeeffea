import { AsyncResource } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import { noop, RESOLVED } from '../../core/promises';
import { nextTurn, SliceMeter } from '../../core/time-slice';
import { Disposer } from './disposer';
import type { StepContext } from './options';
import type { Part } from './part';
import { allSteps, type Plan } from './plan';
import { StageFailedError } from './stage-failed-error';

export interface Observer {
  /** The parts have moved as far as they can for now. */
  onRest(): void;
  onEnd(): void;
}

/**
 * Drives the parts of one run from a single loop, which repeats until none can move. An event
 * outside the loop (a promise settles, an item is sent) only records its result and wakes the loop.
 * So no step runs inside another or on a sender's stack, and a synchronous one costs no promise.
 */
export class Engine {
  readonly context: StepContext;
  /** Absent where no step disposes. */
  readonly disposer: Disposer | undefined;
  /** Cancelled or failed. The reason is the signal's. */
  stopped = false;

  readonly #name: string;
  readonly #controller = new AbortController();
  // Steps run in the async context that began the run, not that of whoever woke the loop.
  readonly #scope = new AsyncResource('pulsebus.pipeline');
  readonly #enter = (): void => this.#scope.runInAsyncScope(this.#loop, this);
  readonly #meter = new SliceMeter();
  #parts: readonly Part[] = [];
  #observer: Observer = { onRest: noop, onEnd: noop };
  #cursor = 0;
  #cleanUps = 0;
  #awake = false;
  #ended = false;

  constructor({ name = 'pipeline', steps }: Plan) {
    this.#name = name;
    this.context = Object.freeze({ signal: this.#controller.signal });
    // Every running item may listen to it.
    setMaxListeners(0, this.context.signal);
    const disposes = allSteps(steps).some((step) => 'dispose' in step && step.dispose);
    this.disposer = disposes ? new Disposer(this) : undefined;
  }

  /** `parts` must be in the order that items flow. */
  drive(parts: readonly Part[], observer: Observer): void {
    this.#parts = parts;
    this.#observer = observer;
    this.wake();
  }

  wake(): void {
    if (this.#awake === true) return;
    this.#awake = true;
    void RESOLVED.then(this.#enter);
  }

  /** Cancels the run. Later calls do not change the reason. */
  stop(reason: unknown): void {
    if (this.stopped || this.#ended) return;
    this.stopped = true;
    this.#controller.abort(reason);
    this.wake();
  }

  errorAt(stage: string, item: unknown, cause: unknown): StageFailedError {
    return new StageFailedError(this.#name, stage, item, cause);
  }

  fail(stage: string, item: unknown, cause: unknown): void {
    if (this.stopped) return;
    const error = this.errorAt(stage, item, cause);
    // Hooks are not awaited, since one may await the run. So a hook can fail after the run has ended.
    if (this.#ended) process.emitWarning(error.message, { code: error.code });
    else this.stop(error);
  }

  /** Keeps the run from ending before `cleanUp`, which must not reject. */
  waitFor(cleanUp: Promise<unknown>): void {
    this.#cleanUps++;
    void cleanUp.then(() => {
      this.#cleanUps--;
      this.wake();
    });
  }

  #loop(): void {
    const finished = this.#moveAll();
    if (!finished) void nextTurn().then(this.#enter);
    // The calls below may create work, so `wake` must be able to schedule another pass.
    this.#awake = !finished;
    if (this.stopped) for (const part of this.#parts) part.abandon();
    if (this.#ended) return;
    if (this.#cleanUps > 0 || !this.#parts.every(isEmpty)) return this.#observer.onRest();
    this.#observer.onEnd();
    this.#ended = true;
  }

  /** False if time ran out. The next call goes on with the next part, so that none starves. */
  #moveAll(): boolean {
    const parts = this.#parts;
    for (let resting = 0; resting < parts.length; resting++) {
      const part = parts[this.#cursor]!;
      if (++this.#cursor === parts.length) this.#cursor = 0;
      while (this.stopped === false && part.move() === true) {
        resting = 0;
        if (this.#meter.sliceIsSpent()) return false;
      }
    }
    this.#cursor = 0;
    return true;
  }
}

function isEmpty(part: Part): boolean {
  return part.isEmpty;
}
