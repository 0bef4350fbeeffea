import type { PulsesOf } from '../../bus/contracts/subscription';
import { checkOptions, invalidOption } from '../../core/options';
import type { Reply } from '../../pulse/flow';
import type { FlowContext } from '../../pulse/flow-context';
import {
  flowRules,
  mergeOptions,
  type BatchOptions,
  type FlowOptions,
} from '../../pulse/flow-options';
import { checkPulseTypes, type Pulse, type PulseType } from '../../pulse/pulse';
import { declarations } from './method-flows';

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
  checkPulseTypes('@OnPulse', types);
  checkMethodOptions(options);
  return declarations.decorator('@OnPulse', (below) => ({
    types: [...new Set([...types, ...(below?.types ?? [])])],
    options: mergeOptions(below?.options, options),
  }));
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
