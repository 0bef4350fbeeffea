import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Attempt } from './attempt';

// Before Node 24, each storage adds to the cost of every promise, so all buses use the same one.
const attempts = new AsyncLocalStorage<Attempt | undefined>();

/** Keeps the caller's async context. Each delivery gets its own, which `enterWith` may then change. */
export function captureContext(): AsyncResource {
  return new AsyncResource('PULSEBUS');
}

/** Marks what follows in the context of a delivery as part of `attempt`. */
export function enterAttempt(attempt: Attempt): void {
  attempts.enterWith(attempt);
}

/** The attempt, of any bus and perhaps long ended, that the calling code descends from. */
export function enclosingAttempt(): Attempt | undefined {
  return attempts.getStore();
}

/** Runs `work`, and all that follows from it, as part of no attempt. */
export function outsideAttempts<T>(work: () => T): T {
  return attempts.run(undefined, work);
}
