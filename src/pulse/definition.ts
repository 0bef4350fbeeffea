import { describe } from '../core/describe';
import { PulseBusError } from '../core/errors';
import { defineField } from '../core/fields';
import { noteOnCopies } from '../core/loading/copies';
import { aName, arrayOf, checkOptions, invalidOption, type Rules } from '../core/options';
import { parseFields } from './fields/schema';
import {
  defineShape,
  PLAIN_SHAPE,
  shapeRules,
  type Shape,
  type ShapeOptions,
} from './fields/shape';
import { aPulseType, CHECK_FIELDS, nameOf, Pulse, typeOf, type PulseType } from './pulse';
import { schemaInputOf } from './schema-input';

/** What `@pulse` takes. */
export interface PulseOptions<
  Coded extends readonly unknown[] = readonly unknown[],
> extends ShapeOptions<Coded> {
  /** Its name outside this thread, as `static type` gives it. The default is the class's name. */
  readonly type?: string;
  /** The names that it had before. Pulses that were stored under them arrive as this class. */
  readonly formerTypes?: readonly string[];
}

const pulseRules: Rules<PulseOptions> = { type: aName, formerTypes: arrayOf(aName), ...shapeRules };

/** The key of a class's shape on its prototype, where subclasses inherit it. */
const SHAPE = Symbol('pulsebus.shape');
const formerTypes = new WeakMap<PulseType, readonly string[]>();

/**
 * Says how a pulse class is stored, so that its pulses survive changes to the code. Subclasses
 * inherit all but `type` and `formerTypes`. Without decorators, call `pulse(options)(OrderPlaced)`.
 *
 * @example
 * \@pulse({
 *   type: 'order-placed',
 *   version: 2,
 *   upgrade: { 1: (fields) => ({ ...fields, currency: 'EUR' }) },
 * })
 * class OrderPlaced extends Pulse {
 *   constructor(readonly orderId: string, readonly currency: string) {
 *     super();
 *   }
 * }
 */
export function pulse<Coded extends readonly unknown[] = []>(
  options: PulseOptions<Coded> = {},
): (type: { readonly prototype: Pulse }) => void {
  checkOptions<PulseOptions>('@pulse', options, pulseRules);
  return (target, context?: ClassDecoratorContext) => {
    if (!aPulseType.accepts(target) || target === Pulse) {
      throw new PulseBusError(
        'INVALID_PULSE',
        `@pulse takes a class that extends Pulse, but got ${describe(target)}.${noteOnCopies()}`,
      );
    }
    const type = target as PulseType;
    const owner = `@pulse on ${options.type ?? nameOf(type)}`;
    const shape = defineShape(owner, options, shapeOf(type));
    if (options.type !== undefined) {
      const giveName = (): void => setName(owner, type, options.type!);
      giveName();
      // A standard decorator runs before the class's static fields are set.
      context?.addInitializer?.(giveName);
    }
    if (options.formerTypes) formerTypes.set(type, [...options.formerTypes]);
    Object.defineProperty(type.prototype, SHAPE, { value: shape, configurable: true });
    if (shape.schema) Object.defineProperty(type.prototype, CHECK_FIELDS, { value: checkFields });
  };
}

/** @internal */
export function shapeOf(type: PulseType): Shape {
  return (type.prototype as { [SHAPE]?: Shape })[SHAPE] ?? PLAIN_SHAPE;
}

/** @internal The version of the class's fields, from 1. */
export function versionOf(type: PulseType): number {
  return shapeOf(type).version;
}

/** @internal The names that a pulse of this class may be stored under: its own, then its former ones. */
export function storedNamesOf(type: PulseType): string[] {
  return [...new Set([nameOf(type), ...(formerTypes.get(type) ?? [])])];
}

function setName(owner: string, type: PulseType, name: string): void {
  if (!Object.hasOwn(type, 'type')) defineField(type, 'type', name, false);
  if (type.type === name) return;
  throw invalidOption(
    owner,
    `the class also has the static type ${describe(type.type)}. Keep one of the two, and put an old name in "formerTypes".`,
  );
}

function checkFields(this: Pulse): void {
  const type = typeOf(this);
  const shape = shapeOf(type);
  parseFields(shape.schema!, schemaInputOf(this, shape), nameOf(type));
}
