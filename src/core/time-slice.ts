import { performance } from 'node:perf_hooks';
import { deferred, type Deferred } from './promises';
import { setImmediate } from './real-timers';

// One slice serves the whole thread, as the event loop that it protects does.

const SLICE_MS = 2;
/** Reading the clock costs as much as a small step, so quick steps read it only now and then. */
const MAX_STEPS_PER_READING = 16;
const QUICK_STEP_MS = 0.02;

let turn: NodeJS.Immediate | undefined;
let turned: Deferred<void> | undefined;
let startedAt = 0;
let slices = 0;

/**
 * Tells a loop when its time slice is spent. It reads the clock less often while the loop's steps
 * are quick, so each loop needs a meter of its own.
 */
export class SliceMeter {
  /** `performance.now()` as of a few quick steps ago, for a step that need not know better. It follows fake timers. */
  time = NaN;
  #slice = -1;
  #readAt = 0;
  #stepsPerReading = 1;
  #stepsLeft = 0;

  /**
   * Counts one step of work, and says whether the event loop has been held for a few milliseconds.
   * If so, `await nextTurn()` before going on.
   */
  sliceIsSpent(): boolean {
    return (--this.#stepsLeft <= 0 || this.#slice !== slices) && this.#readClock();
  }

  #readClock(): boolean {
    const now = performance.now();
    if (turn === undefined) {
      turn = setImmediate(endSlice).unref();
      startedAt = now;
    }
    if (timersAreFake()) {
      this.time = globalThis.performance.now();
      this.#stepsLeft = 0;
      return false;
    }
    if (now - startedAt >= SLICE_MS) return true;
    const steps = this.#stepsPerReading;
    const quick = this.#slice === slices && now - this.#readAt < QUICK_STEP_MS * steps;
    this.#stepsLeft = this.#stepsPerReading = quick
      ? Math.min(steps * 2, MAX_STEPS_PER_READING)
      : 1;
    // The loop must not sleep before the slice has ended, or the steps after would go by an old reading.
    if (quick) turn.ref();
    this.time = this.#readAt = now;
    this.#slice = slices;
    return false;
  }
}

const shared = new SliceMeter();

/** {@link SliceMeter.sliceIsSpent}, for steps that have no meter of their own. */
export function sliceIsSpent(): boolean {
  return shared.sliceIsSpent();
}

/** Resolves once the event loop has had a turn. */
export function nextTurn(): Promise<void> {
  (turn ??= setImmediate(endSlice)).ref();
  return (turned ??= deferred()).promise;
}

/** Calls `resume` after a turn, with a slice of its own: those who share `nextTurn` cannot starve it. */
export function resumeInNewSlice(resume: () => void): void {
  setImmediate(() => {
    renewSlice();
    resume();
  });
}

export function renewSlice(): void {
  startedAt = performance.now();
}

function endSlice(): void {
  turned?.resolve();
  turn = turned = undefined;
  slices++;
}

/** A test that drives the clock must not race with yields that depend on real time. */
export function timersAreFake(): boolean {
  return 'clock' in setTimeout;
}
