import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Attempt } from './attempt';
import { explicitBaggage, lastingBaggage, mergeBaggage, NO_BAGGAGE, type Baggage } from './baggage';

// Before Node 24, each storage adds to the cost of every promise, so all buses use the same one.
const attempts = new AsyncLocalStorage<Attempt | undefined>();

/** From Node 24 a context is a frame that each change copies, and no longer fields on a resource. */
const HAS_FRAMES = Number.parseInt(process.versions.node) >= 24;

/**
 * Turns the storage on ahead of a first burst. V8 sizes all contexts by the first few, and a field
 * that comes later costs 32 bytes more.
 */
export function expectAttempts(): void {
  if (!HAS_FRAMES) attempts.enterWith(attempts.getStore());
}

/** Keeps the caller's async context. Each delivery gets its own, which `enterWith` may then change. */
export function captureContext(): AsyncResource {
  return new AsyncResource('PULSEBUS');
}

/** The async contexts that one bus runs its flows in. With `asyncContext: false` it has none. */
export class Contexts {
  #start: AsyncResource | undefined;

  constructor(private readonly isOn: boolean) {}

  /** Makes the caller's context that of `start`. */
  keepStart(): void {
    this.#start = this.ofCaller();
  }

  ofCaller(): AsyncResource | undefined {
    return this.isOn ? captureContext() : undefined;
  }

  ofStart(): AsyncResource | undefined {
    return this.#start?.runInAsyncScope(captureContext);
  }
}

export function runIn<T>(context: AsyncResource | undefined, work: () => T): T {
  return context ? context.runInAsyncScope(work) : work();
}

/** Calls `work` in `context`, and marks all that follows from it as part of `attempt`. */
export function runAttempt<T>(
  context: AsyncResource,
  attempt: Attempt,
  work: (argument: T) => void,
  argument: T,
): void {
  context.runInAsyncScope(mark<T>, undefined, attempt, work, argument);
}

function mark<T>(attempt: Attempt, work: (argument: T) => void, argument: T): void {
  // Quicker than `run`, and the context is this delivery's own.
  attempts.enterWith(attempt);
  work(argument);
  // A resource that has waited long is in the old generation, and would drag the attempt there too.
  if (!HAS_FRAMES) attempts.enterWith(undefined);
}

/** The attempt, of any bus and perhaps long ended, that the calling code descends from. */
export function enclosingAttempt(): Attempt | undefined {
  return attempts.getStore();
}

/** Runs `work`, and all that follows from it, as part of no attempt. */
export function outsideAttempts<T>(work: () => T): T {
  return attempts.run(undefined, work);
}

/** The baggage of the pulse that the calling code runs because of. */
export function currentBaggage(): Baggage {
  const ofAttempt = enclosingAttempt()?.work.envelope.metadata.baggage ?? NO_BAGGAGE;
  return explicitBaggage() ?? mergeBaggage(ofAttempt, lastingBaggage());
}

/** Storages that hold something of one caller's, which its flows and the bus's hooks must not see. */
export const callerScopes: AsyncLocalStorage<unknown>[] = [];

/** Runs `work`, and all that follows from it, with every one of `callerScopes` empty. */
export function outsideCallerScopes<T>(work: () => T): T {
  const scope = callerScopes.find((storage) => storage.getStore() !== undefined);
  return scope ? scope.run(undefined, outsideCallerScopes, work) : work();
}
