import { aName, arrayOf, aSyncFunction, aFunction, required, shape } from '../../core/options';
import type { Rule } from '../../core/options';
import type { GivenHeaders, PulseHeaders } from '../../pulse/flow-context';

/**
 * Carries a sender's async context, such as its tenant, to the flows that do not inherit it.
 *
 * @example
 * const propagate: PropagateOptions = {
 *   capture: () => ({ tenant: tenants.getStore() }),
 *   restore: ({ tenant }, run) => tenants.run(tenant, run),
 *   log: ['tenant'],
 * };
 */
export interface PropagateOptions {
  /** Called in the sender's async context. It gives headers for the pulse; to throw refuses the send. */
  capture(): GivenHeaders | undefined;
  /** Wraps each attempt that does not run in its sender's context. It must call `run`. */
  restore(headers: PulseHeaders, run: () => unknown): unknown;
  /** The headers that log lines and dead letters show. Default: none. */
  log?: readonly string[];
}

/** @internal */
export const aPropagation: Rule = shape<PropagateOptions>({
  capture: required(aSyncFunction),
  restore: required(aFunction),
  log: arrayOf(aName),
});
