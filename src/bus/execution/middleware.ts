import { AsyncResource } from 'node:async_hooks';
import { deferred, noop, RESOLVED, type Deferred } from '../../core/promises';
import { nextTurn } from '../../core/time-slice';
import type { FlowContext } from '../../pulse/flow-context';
import { giveId, hasGivenId } from '../../pulse/given-id';
import { checkPulse, restoreIdentity, type Pulse } from '../../pulse/pulse';
import type { Invoker } from '../contracts/flow-source';
import type { Middleware } from '../contracts/middleware';

/** @internal The failure of a batch in which not every pulse failed alike. */
export class PartlyFailed extends Error {
  /** @param errors By the pulse's place in the batch. */
  constructor(readonly errors: ReadonlyMap<number, unknown>) {
    super(`${errors.size} of the batch's pulses failed.`, { cause: errors.values().next().value });
  }
}

/** @internal */
export function withMiddleware(invoke: Invoker, middleware: readonly Middleware[]): Invoker {
  if (middleware.length === 0) return invoke;
  return (input, context) =>
    Array.isArray(input)
      ? passBatch(middleware, input, context, invoke)
      : pass(middleware, input, context, invoke);
}

function pass(
  middleware: readonly Middleware[],
  pulse: Pulse,
  context: FlowContext,
  last: (pulse: Pulse, context: FlowContext) => unknown,
  index = 0,
): Promise<unknown> {
  const step = middleware[index];
  if (!step) return new Promise((resolve) => resolve(last(pulse, context)));
  let rest: NextPromise | undefined;
  const next = (replacement: Pulse = pulse): Promise<unknown> => {
    // The pulse itself has passed its schema, and a stored one holds that schema's output.
    if (replacement !== pulse) {
      checkPulse("A middleware's next", replacement);
      keepIdentity(pulse, replacement);
    }
    return (rest = NextPromise.of(pass(middleware, replacement, context, last, index + 1)));
  };
  return new Promise((resolve) => resolve(step(pulse, context, next))).then((value) => {
    // One that forgets to await or return `next` must not end the attempt early, or lose its result.
    if (rest?.isAwaited === false) return rest;
    return value === undefined ? rest?.value : value;
  });
}

/** Flows use the id as an idempotency key, so it must be the same in every attempt. */
function keepIdentity(pulse: Pulse, replacement: Pulse): void {
  const setIdentity = hasGivenId(pulse) ? giveId : restoreIdentity;
  setIdentity(replacement, pulse.pulseId, pulse.pulseTime);
}

/** The promise that `next` gives. It knows whether anything has waited for it. */
class NextPromise extends Promise<unknown> {
  isAwaited = false;
  /** What it was fulfilled with. */
  value: unknown = undefined;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  static of(result: Promise<unknown>): NextPromise {
    const rest = new NextPromise((resolve, reject) => void result.then(resolve, reject));
    rest.then((value) => (rest.value = value), noop);
    rest.isAwaited = false;
    return rest;
  }

  override then<Value = unknown, Fallback = never>(
    onValue?: ((value: unknown) => Value | PromiseLike<Value>) | null,
    onError?: ((error: unknown) => Fallback | PromiseLike<Fallback>) | null,
  ): Promise<Value | Fallback> {
    this.isAwaited = true;
    return super.then(onValue, onError);
  }
}

/** Each pulse goes through the middleware by itself, and those that come out are handled together. */
async function passBatch(
  middleware: readonly Middleware[],
  pulses: Pulse[],
  context: FlowContext,
  invoke: Invoker,
): Promise<void> {
  // Unbound, the flow would run in the async context that middleware set for one of the pulses.
  const handle = AsyncResource.bind((batch: Pulse[]) => invoke(batch, context));
  const collector = new BatchCollector(pulses.length, handle);
  const errors = new Map<number, unknown>();
  await Promise.all(
    pulses.map((pulse, index) =>
      pass(middleware, pulse, context, (passed) => collector.join(index, passed))
        .catch((error: unknown) => errors.set(index, error))
        .finally(() => collector.settle(index)),
    ),
  );
  if (errors.size === 0) return;
  const distinct = [...new Set(errors.values())];
  throw errors.size === pulses.length && distinct.length === 1
    ? distinct[0]
    : new PartlyFailed(errors);
}

/**
 * Collects the pulses of a batch as they leave the middleware. It waits one turn at most for the
 * stragglers, since they may be waiting for a lock that an earlier pulse's middleware holds.
 */
class BatchCollector {
  readonly #seen = new Set<number>();
  #group: { pulses: [index: number, pulse: Pulse][]; result: Deferred<unknown> } | undefined;
  #previous: Promise<unknown> = RESOLVED;

  constructor(
    private readonly expected: number,
    private readonly handle: (pulses: Pulse[]) => unknown,
  ) {}

  join(index: number, pulse: Pulse): Promise<unknown> {
    if (!this.#group) void nextTurn().then(() => this.#flush());
    const group = (this.#group ??= { pulses: [], result: deferred<unknown>() });
    group.pulses.push([index, pulse]);
    this.settle(index);
    return group.result.promise;
  }

  /** Notes that the pulse at `index` has come out, or never will. */
  settle(index: number): void {
    if (this.#seen.add(index).size === this.expected) this.#flush();
  }

  #flush(): void {
    if (!this.#group) return;
    const { pulses, result } = this.#group;
    this.#group = undefined;
    const inOrder = pulses.sort(([a], [b]) => a - b).map(([, pulse]) => pulse);
    const handled = this.#previous.then(() => this.handle(inOrder));
    this.#previous = handled.catch(noop);
    result.resolve(handled);
  }
}
