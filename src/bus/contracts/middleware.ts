import type { FlowContext } from '../../pulse/flow-context';
import type { Pulse } from '../../pulse/pulse';

/**
 * Runs round each attempt, first in the list outermost. `next` runs the rest, with `replacement`
 * if given. To throw fails the attempt. What it returns, unless `undefined`, replaces the result.
 *
 * @example
 * const logStart: Middleware = (_pulse, { logger }, next) => {
 *   logger.debug('Starting');
 *   return next();
 * };
 */
export type Middleware = (
  pulse: Pulse,
  context: FlowContext,
  next: (replacement?: Pulse) => Promise<unknown>,
) => unknown;
