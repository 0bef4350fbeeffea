import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { callerScopes } from '../../bus/delivery/async-context';
import type { Method } from '../../bus/delivery/send-call';
import { globalInterceptors, type SendInterceptor } from '../../bus/sending/interceptors';
import { isRefusal } from '../../bus/contracts/refusal';
import { aFunction, checkValue, invalidOption } from '../../core/options';
import { RESOLVED } from '../../core/promises';
import type { SendOptions } from '../../pulse/flow-context';
import { currentOf, currentTransactions, type Transactions } from './current-transaction';

/** @internal A send that waits for its scope to succeed. */
export interface DeferredSend {
  /** Called for all the sends of a scope before the first `send`. */
  prepare?(): void;
  /** Never rejects. */
  send(): unknown;
  discard?(): void;
  /** Whether it may go on to wait for an outer scope, when its own has succeeded. Default true. */
  canWaitFor?(scope: Scope): boolean;
}

/** @internal One call of `deferSends`. */
export interface Scope {
  /** The transactions that the call was made in. */
  readonly transactions: Map<Transactions, unknown> | undefined;
  /** Once it has ended, the nearest that was still open. */
  outer: Scope | undefined;
  /** `undefined` once the scope has ended. */
  held: DeferredSend[] | undefined;
}

const scopes = new AsyncLocalStorage<Scope | undefined>();

/**
 * Holds back every send inside `work`. If it resolves they are sent in order, and if it throws they
 * are discarded.
 *
 * @example
 * const order = await deferSends(() =>
 *   db.transaction(async (tx) => {
 *     const order = await tx.save(new Order());
 *     await conduit.send(new OrderPlaced(order.id));
 *     return order;
 *   }),
 * );
 */
export async function deferSends<T>(work: () => T | PromiseLike<T>): Promise<Awaited<T>> {
  checkValue('deferSends', 'work', work, aFunction);
  if (!callerScopes.includes(scopes)) {
    callerScopes.push(scopes);
    globalInterceptors.push(holdInScope);
  }
  const scope: Scope = {
    outer: openScope(scopes.getStore()),
    held: [],
    transactions: currentTransactions(),
  };
  let value: Awaited<T>;
  try {
    // Awaited inside, since a query builder begins its work only when `then` is called.
    value = await scopes.run(scope, async () => await work());
  } catch (error) {
    for (const send of end(scope)) send.discard?.();
    throw error;
  }
  const due: DeferredSend[] = [];
  for (const send of end(scope)) {
    const { outer } = scope;
    (outer && send.canWaitFor?.(outer) !== false ? outer.held! : due).push(send);
  }
  await sendInOrder(due);
  return value;
}

async function sendInOrder(sends: readonly DeferredSend[]): Promise<void> {
  for (const send of sends) send.prepare?.();
  for (const send of sends) await send.send();
}

/**
 * Wraps a method in {@link deferSends}. Put it above the decorator that opens the transaction.
 *
 * @example
 * \@DeferSends()
 * \@Transactional()
 * async place(order: Order) {}
 */
export function DeferSends(): AsyncMethodDecorator {
  return ((target: unknown, _: unknown, descriptor?: PropertyDescriptor) => {
    // A standard decorator is given the method itself, and a legacy one its descriptor.
    const method: unknown = descriptor ? descriptor.value : target;
    if (typeof method !== 'function') throw invalidOption('@DeferSends()', 'put it on a method.');
    // A proxy keeps the method's name and properties.
    const wrapped = new Proxy(method, {
      apply: (original, self, args) =>
        deferSends(() => Reflect.apply(original, self, args) as unknown),
    });
    // Nest keeps a route on the method itself.
    for (const key of Reflect.getMetadataKeys(method) as unknown[])
      Reflect.defineMetadata(key, Reflect.getMetadata(key, method), wrapped);
    return descriptor ? Object.assign(descriptor, { value: wrapped }) : wrapped;
  }) as AsyncMethodDecorator;
}

/** A decorator, legacy or standard, for a method that returns a promise. */
export interface AsyncMethodDecorator {
  <Method extends (...args: never[]) => PromiseLike<unknown>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): TypedPropertyDescriptor<Method>;
  <Method extends (...args: never[]) => PromiseLike<unknown>>(
    method: Method,
    context: { readonly kind: 'method' },
  ): Method;
}

/** @internal The sends that the calling code's `deferSends` holds, if it is inside one. */
export function deferredSends(): DeferredSend[] | undefined {
  return openScope(scopes.getStore())?.held;
}

/** @internal A call that waits for flows is not held, nor is one that has a transaction to wait for. */
export function isDeferrable(method: Method, options: SendOptions | undefined): boolean {
  return (method === 'send' || method === 'trySend') && options?.transaction === undefined;
}

/** Code that outlives an inner scope may still be inside an outer one. */
function openScope(innermost: Scope | undefined): Scope | undefined {
  let scope = innermost;
  while (scope && !scope.held) scope = scope.outer;
  return scope;
}

function end(scope: Scope): DeferredSend[] {
  const held = scope.held!;
  scope.held = undefined;
  scope.outer = openScope(scope.outer);
  return held;
}

const holdInScope: SendInterceptor = (call, next, bus) => {
  const { method, options, envelope } = call;
  const scope = openScope(scopes.getStore());
  if (!scope || call.isDetached || !isDeferrable(method, options)) return next();
  const transactions = bus.transactions();
  const transaction = currentOf(transactions);
  // A transaction that began inside a scope has ended when the scope does, so the send joins it first.
  const canWaitFor = (one: Scope): boolean =>
    transaction === undefined || one.transactions?.get(transactions!) === transaction;
  if (!canWaitFor(scope)) return next();
  try {
    bus.checkCanHold(call);
  } catch (error) {
    if (method === 'trySend' && isRefusal(error)) return false;
    throw error;
  }
  call.answerEarly();
  const held = bus.held.hold('scope', envelope);
  scope.held!.push({
    canWaitFor,
    // A stop that begins now must drain the later sends of the scope too.
    prepare: () => bus.held.await(held),
    discard: () => bus.held.release(held),
    async send() {
      call.joinsDrain = true;
      let sending: Promise<unknown> | undefined;
      bus.held.release(held, () => {
        sending = new Promise((resolve) => resolve(next()));
      });
      try {
        await sending;
      } catch (error) {
        // One that was accepted has its dead letters already.
        if (call.outcome === 'held') bus.deadLetter(envelope, error);
      }
    },
  });
  return method === 'trySend' || RESOLVED;
};
