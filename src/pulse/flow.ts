import { noteOnCopies } from '../core/loading/copies';
import { describe } from '../core/describe';
import { PulseBusError } from '../core/errors';
import type { FlowContext } from './flow-context';
import { aPulseType, isOrExtends, type Pulse, type PulseType, type Query } from './pulse';

/** A flow class that can be constructed. */
export type FlowClass<P extends Pulse = Pulse> = new (...args: never[]) => Flow<P>;

/** What `handle` returns for `P`: a query's answer, or else anything. */
export type Reply<P> = P extends Query<infer Answer> ? Answer | PromiseLike<Answer> : unknown;

/** The pulses of the classes `Types`. */
export type PulseOf<Types extends readonly PulseType[]> = InstanceOf<Types[number]>;
type InstanceOf<Type> = Type extends PulseType<infer P> ? P : never;

/** What `Flow.of` gives: `canHandle` is written, and `handle` is left to you. */
export declare abstract class FlowOf<P extends Pulse> extends Flow<P> {
  canHandle(type: PulseType): boolean;
  abstract override handle(pulse: P, context: FlowContext): Reply<P>;
}

/** What `BatchFlow.of` gives: `canHandle` is written, and `handleBatch` is left to you. */
export declare abstract class BatchFlowOf<P extends Pulse> extends BatchFlow<P> {
  canHandle(type: PulseType): boolean;
}

/**
 * Handles pulses, one at a time.
 *
 * @example
 * class SendReceipt extends Flow.of(OrderPlaced) {
 *   async handle({ orderId }: OrderPlaced, { signal }: FlowContext) {
 *     await mailReceipt(orderId, signal);
 *   }
 * }
 */
export abstract class Flow<P extends Pulse = Pulse> {
  /** A base class that handles these pulse classes and their subclasses. */
  static of<Types extends PulseType[]>(...types: Types): abstract new () => FlowOf<PulseOf<Types>> {
    return matching(this, types) as never;
  }

  /** Whether it handles pulses of this class. Asked once per class. */
  abstract canHandle(type: PulseType): boolean;

  /** Handles one pulse, synchronously or not. To throw or reject fails the attempt. */
  abstract handle(pulse: P, context: FlowContext): unknown;
}

/**
 * Handles pulses many at a time.
 *
 * @example
 * \@flow({ batch: { size: 100, maxWaitMs: 1000 } })
 * class SaveViews extends BatchFlow.of(PageViewed) {
 *   async handleBatch(views: PageViewed[]) {
 *     await insertViews(views);
 *   }
 * }
 */
export abstract class BatchFlow<P extends Pulse = Pulse> extends Flow<P> {
  /** A base class that handles these pulse classes and their subclasses. */
  static override of<Types extends PulseType[]>(
    ...types: Types
  ): abstract new () => BatchFlowOf<PulseOf<Types>> {
    return matching(this, types) as never;
  }

  /** Handles one batch, synchronously or not. To throw or reject fails the attempt for all of it. */
  abstract handleBatch(pulses: P[], context: FlowContext): unknown;

  /** Handles `pulse` as a batch of one. */
  handle(pulse: P, context: FlowContext): Reply<P> {
    return this.handleBatch([pulse], context) as Reply<P>;
  }
}

const NAMED_TYPES = Symbol('pulsebus.namedTypes');
/** The classes that each `canHandle` made by `Flow.of` matches. */
const matchedTypes = new WeakMap<object, readonly PulseType[]>();

function matching(base: unknown, types: readonly PulseType[]): unknown {
  if (types.length === 0 || !types.every(aPulseType.accepts)) {
    throw new PulseBusError(
      'INVALID_FLOW',
      `Flow.of takes one or more classes that extend Pulse, but got (${types.map(describe).join(', ')}).` +
        (types.includes(undefined as never)
          ? ' A circular import can make a class undefined.'
          : noteOnCopies()),
    );
  }
  abstract class Matching extends (base as typeof Flow<Pulse>) {
    static readonly [NAMED_TYPES] = types;

    canHandle(type: PulseType): boolean {
      return types.some((named) => isOrExtends(type, named));
    }
  }
  // A class with an `instanceof` of its own may match more than its subclasses.
  if (types.every((type) => type[Symbol.hasInstance] === Function[Symbol.hasInstance]))
    matchedTypes.set(Reflect.get(Matching.prototype, 'canHandle'), types);
  return Matching;
}

/** @internal The classes that `flow` handles with their subclasses, unless it has its own `canHandle`. */
export function matchedTypesOf(flow: Flow): readonly PulseType[] | undefined {
  return matchedTypes.get(Reflect.get(flow, 'canHandle'));
}

/** @internal The classes that `flow` gave to `Flow.of`. */
export function namedTypesOf(flow: FlowClass): readonly PulseType[] {
  return (flow as { [NAMED_TYPES]?: PulseType[] })[NAMED_TYPES] ?? [];
}

/** @internal */
export function isBatchFlow(flow: FlowClass): boolean {
  return isOrExtends(flow, BatchFlow);
}

/** @internal Throws `INVALID_FLOW` unless `value`, given to `owner`, is a flow class. */
export function checkFlowClass(owner: string, value: unknown): asserts value is FlowClass {
  if (isOrExtends(value, Flow)) return;
  const fix =
    value instanceof Flow ? 'Pass the class, not an instance.' : 'Extend Flow.of(SomePulse).';
  throw new PulseBusError(
    'INVALID_FLOW',
    `${owner} takes a class that extends Flow, but got ${describe(value)}. ${fix}${noteOnCopies()}`,
  );
}

/** @internal Calls the method of `flow` that takes `input`. */
export function callFlow(flow: Flow, input: Pulse | Pulse[], context: FlowContext): unknown {
  return Array.isArray(input)
    ? (flow as BatchFlow).handleBatch(input, context)
    : flow.handle(input, context);
}
