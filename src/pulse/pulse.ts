import { randomUUID } from 'node:crypto';
import { noteOnCopies } from '../core/loading/copies';
import { describe, kindOf } from '../core/describe';
import { PulseBusError } from '../core/errors';
import { rule, type Rule } from '../core/options';

/** A pulse class, abstract or not. */
export type PulseType<P extends Pulse = Pulse> = (abstract new (...args: never[]) => P) & {
  readonly type?: string;
};

/** @internal Whether `value` went through `Pulse`'s constructor, which a copy of a pulse did not. */
export let isPulse: (value: unknown) => value is Pulse;
/** @internal Gives a pulse the identity that it had in another thread or process. */
export let restoreIdentity: (pulse: Pulse, id: string, time: number) => void;

class Identity {
  // Private fields are out of reach of freezing, enumeration and equality checks.
  #id: string | undefined;
  #time = Date.now();

  get pulseId(): string {
    return (this.#id ??= randomUUID());
  }

  get pulseTime(): number {
    return this.#time;
  }

  static {
    isPulse = (value): value is Pulse =>
      typeof value === 'object' && value !== null && #id in value;
    restoreIdentity = (pulse, id, time): void => {
      (pulse as Identity).#id = id;
      (pulse as Identity).#time = time;
    };
  }
}

/** `Identity` without its private fields, which would make a frozen pulse's type no pulse. */
// eslint-disable-next-line @typescript-eslint/no-unused-vars -- it is only ever a type
declare abstract class PublicIdentity {
  /** A UUID, the same in every log line, thread and process. */
  get pulseId(): string;
  /** When it was constructed, in epoch milliseconds. */
  get pulseTime(): number;
}

/**
 * A message. Subclass it, and put the payload in fields.
 *
 * @example
 * class OrderPlaced extends Pulse {
 *   constructor(readonly orderId: string) {
 *     super();
 *   }
 * }
 */
export abstract class Pulse extends (Identity as typeof PublicIdentity) {
  /** Its name outside this thread. Not inherited; the default is the class's name. */
  declare static readonly type?: string;
}

declare const ANSWER: unique symbol;

/**
 * A pulse that one flow answers: see `Conduit.ask`.
 *
 * @example
 * class CountOrders extends Query<number> {}
 * const count = await conduit.ask(new CountOrders());
 */
export abstract class Query<Answer> extends Pulse {
  /** Exists only for the compiler, to carry the answer's type. */
  declare readonly [ANSWER]: Answer;
}

/** @internal */
export function typeOf(pulse: Pulse): PulseType {
  // A payload may have a field called `constructor`.
  return (Object.getPrototypeOf(pulse) as Pulse).constructor as PulseType;
}

/** @internal */
export function nameOf(type: PulseType): string {
  return (Object.hasOwn(type, 'type') && type.type) || type.name;
}

/** @internal The fields that name a pulse in a log line. */
export function logFieldsOf(pulse: Pulse): { pulseType: string; pulseId: string } {
  return { pulseType: nameOf(typeOf(pulse)), pulseId: pulse.pulseId };
}

/** @internal The prototype of `type`, and those of the classes that it extends. */
export function prototypesOf(type: PulseType): unknown[] {
  const prototypes: unknown[] = [];
  for (let one: unknown = type.prototype; one; one = Object.getPrototypeOf(one))
    prototypes.push(one);
  return prototypes;
}

/** @internal */
export function isOrExtends(
  type: unknown,
  base: abstract new (...args: never[]) => unknown,
): boolean {
  return type === base || (typeof type === 'function' && type.prototype instanceof base);
}

/** @internal */
export const aPulseType: Rule = rule('a class that extends Pulse', (type) =>
  isOrExtends(type, Pulse),
);

/** @internal Throws `INVALID_FLOW` unless the decorator called `name` was given some pulse classes. */
export function checkPulseTypes(name: string, types: readonly unknown[]): void {
  if (types.length > 0 && types.every(aPulseType.accepts)) return;
  const hint = types.includes(undefined) ? ' A circular import can make a class undefined.' : '';
  throw new PulseBusError(
    'INVALID_FLOW',
    `${name} takes a class that extends Pulse, or an array of them, but got [${types.map(describe).join(', ')}].${hint}`,
  );
}

/** @internal The key of a method that only the classes with a schema have. It throws for wrong fields. */
export const CHECK_FIELDS = Symbol('pulsebus.checkFields');

/** @internal Throws `INVALID_PULSE` unless `value`, given to `owner`, is a pulse that fits its schema. */
export function checkPulse(owner: string, value: unknown): asserts value is Pulse {
  if (!isPulse(value)) throw invalidPulse(owner, value);
  (value as { [CHECK_FIELDS]?: () => void })[CHECK_FIELDS]?.();
}

function invalidPulse(owner: string, value: unknown): PulseBusError {
  let fix = 'Send an instance of a class that extends Pulse, from this copy of pulsebus.';
  if (isOrExtends(value, Pulse)) fix = 'That is the class: make an instance with `new`.';
  else if (value instanceof Pulse) fix = 'That is a copy or proxy of a pulse: make one with `new`.';
  return new PulseBusError(
    'INVALID_PULSE',
    `${owner} takes a Pulse, but got ${kindOf(value)}. ${fix}${noteOnCopies()}`,
  );
}
