import type { PulsesOf } from '../../bus/contracts/subscription';
import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { checkOptions, invalidOption } from '../../core/options';
import type { Reply } from '../../pulse/flow';
import type { FlowContext } from '../../pulse/flow-context';
import {
  flowRules,
  mergeOptions,
  type BatchOptions,
  type FlowOptions,
} from '../../pulse/flow-options';
import { aPulseType, type Pulse, type PulseType } from '../../pulse/pulse';
import { ownDeclarations } from './declarations';

/** How one method runs: any flow option but `worker`. */
export type OnPulseOptions<P extends Pulse = Pulse> = Omit<FlowOptions<P>, 'worker'>;

/** A decorator, legacy or standard, for a method that takes `Input` and returns `Result`. */
export interface OnPulseDecorator<Input, Result> {
  <Method extends (input: Input, context: FlowContext) => Result>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): void;
  (
    method: (input: Input, context: FlowContext) => Result,
    context: { readonly kind: 'method'; readonly static: false; readonly private: false },
  ): void;
}

/** With `batch`, the method is given an array of pulses. */
export function OnPulse<const Types extends PulseType | readonly PulseType[]>(
  types: Types,
  options: OnPulseOptions<PulsesOf<Types>> & { batch: BatchOptions },
): OnPulseDecorator<PulsesOf<Types>[], unknown>;
/**
 * Makes a method of a service a flow of its own, named `Service.method`. Nest finds it on providers
 * and controllers. With Inversify, call `addFlowsOf`.
 *
 * @example
 * class Notifications {
 *   \@OnPulse(OrderPlaced, { concurrency: 8 })
 *   async onPlaced(order: OrderPlaced, context: FlowContext) {}
 * }
 */
export function OnPulse<const Types extends PulseType | readonly PulseType[]>(
  types: Types,
  options?: OnPulseOptions<PulsesOf<Types>>,
): OnPulseDecorator<PulsesOf<Types>, Reply<PulsesOf<Types>>>;
export function OnPulse(given: PulseType | readonly PulseType[], options?: object): unknown {
  const types = [given].flat();
  checkTypes(types);
  checkMethodOptions(options);
  return (target: unknown, where: unknown): void => {
    const { owner, key } = locate(target, where);
    const declarations = ownDeclarations(owner);
    const below = declarations.get(key);
    declarations.set(key, {
      types: [...new Set([...types, ...(below?.types ?? [])])],
      options: mergeOptions(below?.options, options),
    });
  };
}

function checkTypes(types: readonly unknown[]): void {
  if (types.length > 0 && types.every(aPulseType.accepts)) return;
  const hint = types.includes(undefined) ? ' A circular import can make a class undefined.' : '';
  throw new PulseBusError(
    'INVALID_FLOW',
    `@OnPulse takes a class that extends Pulse, or an array of them, but got [${types.map(describe).join(', ')}].${hint}`,
  );
}

function checkMethodOptions(options: FlowOptions | undefined): void {
  checkOptions('@OnPulse', options, flowRules);
  if (options?.worker !== undefined) {
    throw invalidOption(
      '@OnPulse',
      'a method runs on its service, which a thread does not have, so it takes no "worker". Write a class that extends Flow.',
    );
  }
  const perPulse = (['key', 'debounce'] as const).find((name) => options?.[name]);
  if (options?.batch && perPulse)
    throw invalidOption('@OnPulse', `"batch" does not go with "${perPulse}". Remove one of them.`);
}

/** A standard decorator's second argument is a context, and a legacy one's is the method's name. */
function locate(target: unknown, where: unknown): { owner: object; key: string | symbol } {
  if (typeof where === 'object') {
    const context = where as ClassMethodDecoratorContext;
    if (context.kind !== 'method' || context.static || context.private) throw misplaced();
    if (context.metadata) return { owner: context.metadata, key: context.name };
    throw new PulseBusError(
      'INVALID_FLOW',
      '@OnPulse needs decorator metadata. Use TypeScript 5.2 or later, or experimentalDecorators.',
    );
  }
  const key = where as string | symbol;
  if (typeof target !== 'object' || !target || !(key in target)) throw misplaced();
  return { owner: target, key };
}

function misplaced(): PulseBusError {
  return new PulseBusError(
    'INVALID_FLOW',
    '@OnPulse goes on an instance method: not on a class, a field, or a static or #private method.',
  );
}
