// Knows which attempt the calling code descends from. Before Node 24 that takes async hooks, which
// slow every promise of the process, so the storage is turned off while no attempt is running.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { timersAreFake } from '../../core/time-slice';
import type { Attempt } from './attempt';
import { NO_BAGGAGE } from './baggage';

// Each storage adds to the cost of every promise, so all buses use the same one.
const attempts = new AsyncLocalStorage<Attempt | undefined>();

/** From Node 24 a context is a frame that each change copies, and no longer fields on a resource. */
export const HAS_FRAMES = Number.parseInt(process.versions.node) >= 24;

let running = 0;
let staysOn = HAS_FRAMES;
let isRestDue = false;

/**
 * Gives one `AsyncResource` the storage's field before any pulse is sent. V8 sizes the instances of a
 * class by the first few, and a field that is added later costs each instance 32 bytes more.
 */
export function expectAttempts(): void {
  if (HAS_FRAMES) return;
  new AsyncResource('PULSEBUS').runInAsyncScope(() => attempts.enterWith(undefined));
  restSoon();
}

/** Calls `work` in `context`, and marks all that follows from it as part of `attempt`. Call `leaveAttempt` at its end. */
export function runAttempt<T>(
  context: AsyncResource,
  attempt: Attempt,
  work: (argument: T) => void,
  argument: T,
): void {
  running++;
  context.runInAsyncScope(mark<T>, undefined, attempt, work, argument);
}

export function leaveAttempt({ work }: Attempt): void {
  // Code that outlives an attempt must keep its baggage.
  if (work.envelope.metadata.baggage !== NO_BAGGAGE) rememberEndedAttempts();
  running--;
  restSoon();
}

/** Keeps the storage on for good, so that `enclosingAttempt` also finds attempts that have ended. */
export function rememberEndedAttempts(): void {
  staysOn = true;
}

/** The attempt, of any bus, that the calling code descends from. If it has ended, it may be forgotten. */
export function enclosingAttempt(): Attempt | undefined {
  return attempts.getStore();
}

/** Runs `work`, and all that follows from it, as part of no attempt. */
export function outsideAttempts<T>(work: () => T): T {
  return attempts.run(undefined, work);
}

function mark<T>(attempt: Attempt, work: (argument: T) => void, argument: T): void {
  // Quicker than `run`, and the context is this delivery's own.
  attempts.enterWith(attempt);
  work(argument);
  // A resource that has waited long is in the heap's old generation, and would keep the attempt alive.
  if (!HAS_FRAMES) attempts.enterWith(undefined);
}

/** Turning the hooks off and on takes microseconds, so it waits until the microtasks have run out. */
function restSoon(): void {
  if (running > 0 || isRestDue || staysOn || timersAreFake()) return;
  isRestDue = true;
  process.nextTick(rest);
}

function rest(): void {
  isRestDue = false;
  if (running === 0 && !staysOn) attempts.disable();
}
