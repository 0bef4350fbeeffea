import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';
import { deferred, type Deferred } from './promises';

// One slice serves the whole thread, as the event loop that it protects does.

const SLICE_MS = 2;
/** Reading the clock costs as much as a small step, so quick steps read it only now and then. */
const MAX_STEPS_PER_READING = 16;
const QUICK_STEP_MS = 0.02;

// Taken at load, so that fake timers installed later cannot strand work that has yielded.
const { setImmediate } = timers;

let turn: NodeJS.Immediate | undefined;
let turned: Deferred<void> | undefined;
let startedAt = 0;
let readAt = 0;
let stepsPerReading = 1;
let stepsLeft = 0;

/**
 * Counts one step of work, and says whether the event loop has been held for a few milliseconds.
 * If so, `await nextTurn()` before going on.
 */
export function sliceIsSpent(): boolean {
  if (--stepsLeft > 0) return false;
  const now = performance.now();
  if (turn === undefined) {
    turn = setImmediate(endSlice).unref();
    startedAt = readAt = now;
    stepsPerReading = 1;
    return false;
  }
  if (now - startedAt >= SLICE_MS) return !timersAreFake();
  const quick = now - readAt < QUICK_STEP_MS * stepsPerReading;
  stepsLeft = stepsPerReading = quick ? Math.min(stepsPerReading * 2, MAX_STEPS_PER_READING) : 1;
  readAt = now;
  return false;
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
  stepsLeft = 0;
}

/** A test that drives the clock must not race with yields that depend on real time. */
function timersAreFake(): boolean {
  return 'clock' in setTimeout;
}
