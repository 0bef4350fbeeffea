import type { PulsesOf } from '../../bus/contracts/subscription';
import { DecoratedMethods } from '../../core/decorated-methods';
import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import {
  aBoolean,
  aName,
  checkOptions,
  numberBetween,
  oneOf,
  orInfinity,
  required,
  type Rules,
} from '../../core/options';
import { defineShape, shapeRules, type Shape, type ShapeOptions } from '../../pulse/fields/shape';
import { MAX_SEND_DELAY_MS } from '../../pulse/flow-context';
import { flowRules, type FieldOf, type FlowOptions } from '../../pulse/flow-options';
import { checkPulseTypes, isOrExtends, type Pulse, type PulseType } from '../../pulse/pulse';
import { Saga, type SagaClass } from './saga';

/** A field's name, or a function. The instance's key is `String` of what it gives. */
export type SagaKey<P extends Pulse = Pulse> = FieldOf<P> | ((pulse: P) => unknown);

/** What `@saga` takes. `version`, `upgrade` and `codecs` are for its state. */
export interface SagaOptions<
  P extends Pulse = Pulse,
  Coded extends readonly unknown[] = readonly unknown[],
>
  extends
    Omit<ShapeOptions<Coded>, 'schema'>,
    Pick<FlowOptions, 'retry' | 'timeoutMs' | 'subscribe' | 'transactional'> {
  /** Names its queue and its stored state, so it must not change. */
  name: string;
  /** Finds a pulse's instance, unless the step has a `key` of its own. With `subscribe`, a field. */
  key?: SagaKey<P>;
  /** How many instances may run a step at once in one process. Default 100. */
  concurrency?: number;
  /** How long a pulse waits for its instance to start. Default: a minute. */
  holdEarlyMs?: number;
  /** How long an ended instance is kept, or `Infinity`. Default: a week. */
  keepEndedMs?: number;
}

/** What `@StartedBy` takes. */
export interface StartedByOptions<P extends Pulse = Pulse> {
  key?: SagaKey<P>;
  /** Whether it begins a new instance once the old one has ended. Default false: it is ignored. */
  restart?: boolean;
}

/** What `@ContinuedBy` takes. */
export interface ContinuedByOptions<P extends Pulse = Pulse> {
  key?: SagaKey<P>;
  /** What becomes of a pulse that has no instance. Default `'hold'`: it waits for the start. */
  ifMissing?: 'hold' | 'ignore';
}

/** A decorator, legacy or standard, for a saga's method that takes the pulse `P`. */
export interface SagaStepDecorator<P> {
  <Method extends (pulse: P, saga: never) => void>(
    target: Saga,
    key: string,
    descriptor: TypedPropertyDescriptor<Method>,
  ): void;
  (
    method: (pulse: P, saga: never) => void,
    context: { readonly kind: 'method'; readonly static: false; readonly private: false },
  ): void;
}

/** @internal What one decorator says of one pulse class. */
export interface Trigger extends StartedByOptions, ContinuedByOptions {
  readonly type: PulseType;
  readonly method: string | symbol;
  readonly starts: boolean;
}

const aSpan = numberBetween(0, MAX_SEND_DELAY_MS);
const { key, concurrency, retry, timeoutMs, subscribe, transactional } = flowRules;
// State takes no schema: it is read at every step, so a transform would be applied again each time.
const { version, upgrade, codecs } = shapeRules;
const sagaRules: Rules<SagaOptions> = {
  name: required(aName),
  ...{ key, concurrency, retry, timeoutMs, subscribe, transactional },
  ...{ version, upgrade, codecs },
  holdEarlyMs: aSpan,
  keepEndedMs: orInfinity(aSpan),
};

const triggers = new DecoratedMethods<readonly Trigger[]>();
const declared = new WeakMap<object, { options: SagaOptions; shape: Shape }>();

/**
 * Declares a class that extends `Saga`. Nest finds it among the providers. With Inversify, call `addSaga`.
 *
 * @example
 * \@saga({ name: 'checkout', key: 'orderId', retry: { attempts: 5 } })
 * class Checkout extends Saga<{ paid: boolean }> {}
 */
export function saga<P extends Pulse = Pulse, Coded extends readonly unknown[] = []>(
  options: SagaOptions<P, Coded>,
): (type: SagaClass) => void {
  const given = (options ?? {}) as SagaOptions;
  checkOptions('@saga', given, sagaRules);
  const shape = defineShape(`Saga ${given.name}`, given);
  return (type) => {
    if (!isOrExtends(type, Saga)) {
      const message = `@saga takes a class that extends Saga, but got ${describe(type)}.`;
      throw new PulseBusError('INVALID_FLOW', message);
    }
    declared.set(type, { options: { ...given }, shape });
  };
}

/**
 * Makes a method the step for a pulse that starts an instance. If the instance is running already,
 * the step runs on it, and `saga.isNew` is false.
 *
 * @example
 * \@StartedBy(OrderPlaced)
 * placed(order: OrderPlaced, saga: SagaContext<Checkout>) {}
 */
export function StartedBy<const Types extends PulseType | readonly PulseType[]>(
  types: Types,
  options?: StartedByOptions<PulsesOf<Types>>,
): SagaStepDecorator<PulsesOf<Types>> {
  checkOptions('@StartedBy', options, { key, restart: aBoolean });
  return stepDecorator('@StartedBy', types, { ...(options as StartedByOptions), starts: true });
}

/**
 * Makes a method the step for a pulse that goes to an instance which has started.
 *
 * @example
 * \@ContinuedBy(Charged, { key: 'reference' })
 * charged(charged: Charged, saga: SagaContext<Checkout>) {}
 */
export function ContinuedBy<const Types extends PulseType | readonly PulseType[]>(
  types: Types,
  options?: ContinuedByOptions<PulsesOf<Types>>,
): SagaStepDecorator<PulsesOf<Types>> {
  checkOptions('@ContinuedBy', options, { key, ifMissing: oneOf('hold', 'ignore') });
  return stepDecorator('@ContinuedBy', types, {
    ...(options as ContinuedByOptions),
    starts: false,
  });
}

/** @internal What `@saga` said of this class, or of the nearest that it extends. */
export function declarationOf(type: unknown): { options: SagaOptions; shape: Shape } | undefined {
  if (typeof type !== 'function') return undefined;
  return declared.get(type) ?? declarationOf(Object.getPrototypeOf(type));
}

/** @internal */
export function triggersOf(type: SagaClass): Trigger[] {
  return [...triggers.of(type.prototype as object).values()].flat();
}

function stepDecorator(
  name: string,
  given: PulseType | readonly PulseType[],
  options: Omit<Trigger, 'type' | 'method'>,
): (target: unknown, where: unknown) => void {
  const types = [given].flat();
  checkPulseTypes(name, types);
  return triggers.decorator(name, (below = [], method) => [
    ...types.map((type) => ({ ...options, type, method })),
    ...below,
  ]);
}
