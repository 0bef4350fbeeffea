import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { aBoolean, aFunction, checkOptions, required, rule, type Rules } from '../../core/options';
import { checkFlowClass } from '../../pulse/flow';
import { busRules, type BusOptions } from '../wiring/bus-options';

/** The options of the bus in a Nest app. With no `logger`, logs go to the app's Nest logger. */
export interface PulseBusOptions extends BusOptions {
  /**
   * Whether start calls each request-scoped or transient factory once, with dummies for its
   * dependencies, to see if it makes a flow. One whose token is a flow class is never called.
   * Default true.
   */
  inspectFactories?: boolean;
  /**
   * Whether the Nest logger gets a line's fields as an object, and not as JSON in the message. By
   * default it does if it is known to take them: nestjs-pino, nest-winston, a JSON `ConsoleLogger`.
   */
  structuredLogs?: boolean;
}

/** Options that are computed from other providers. */
export interface PulseBusAsyncOptions {
  /** The modules that export what `inject` names. */
  imports?: ModuleMetadata['imports'];
  /** The tokens of the arguments of `useFactory`. */
  inject?: FactoryProvider['inject'];
  /** Gives the options. */
  useFactory(...dependencies: unknown[]): PulseBusOptions | Promise<PulseBusOptions>;
}

const anArray = rule('an array', Array.isArray);

/** @internal */
export const asyncRules: Rules<PulseBusAsyncOptions> = {
  imports: anArray,
  inject: anArray,
  useFactory: required(aFunction),
};

/** @internal */
export function checkBusOptions(owner: string, options: PulseBusOptions): void {
  checkOptions(owner, options, {
    ...busRules,
    inspectFactories: aBoolean,
    structuredLogs: aBoolean,
  });
  for (const type of options.flows ?? []) checkFlowClass('The "flows" option', type);
}
