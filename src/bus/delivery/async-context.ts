import { AsyncResource, type AsyncLocalStorage } from 'node:async_hooks';
import { enclosingAttempt, HAS_FRAMES } from './attempt-storage';
import { explicitBaggage, lastingBaggage, mergeBaggage, NO_BAGGAGE, type Baggage } from './baggage';

/** Keeps the caller's async context. Each delivery gets its own, which `enterWith` may then change. */
export function captureContext(): AsyncResource {
  // Giving the trigger's id is quicker. Before Node 24 async hooks are in use, and need the real one.
  return HAS_FRAMES ? new AsyncResource('PULSEBUS', 0) : new AsyncResource('PULSEBUS');
}

/** The async contexts that one bus runs its flows in. With `asyncContext: false` it has none. */
export class Contexts {
  #start: AsyncResource | undefined;

  constructor(readonly isOn: boolean) {}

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
