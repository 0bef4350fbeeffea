// A tracer that is given as Nest's `instrument` wraps each provider, and gives callers a promise that
// it derives from the method's. Left alone, that one would end the process when a send is refused.
import { isRefusalOrAbort, quietIf } from '../../bus/contracts/refusal';
import { isQuietReason } from '../../bus/delivery/wait';
import type { WiredBus } from '../wiring/create-bus';

type Call = (subject: unknown, options?: { signal?: AbortSignal }) => Promise<unknown>;

/** Extends what holds for a call that nobody awaits to the promises that are derived from its own. */
export function keepTracedCallsQuiet({ conduit, nexus }: WiredBus): void {
  for (const method of ['send', 'sendAll', 'sendAndWait', 'ask'] as const) wrap(conduit, method);
  wrap(nexus, 'waitFor');
}

function wrap<T extends object>(target: T, method: keyof T): void {
  const original = (target[method] as Call).bind(target);
  const value: Call = (subject, options) => {
    const isExpected = isRefusalOrAbort(options?.signal);
    // Only the call's own rejection is quiet, and not what a later callback throws.
    const quiet = new Set<unknown>();
    const result = original(subject, options).catch((error: unknown) => {
      if (isExpected(error) || isQuietReason(error)) quiet.add(error);
      throw error;
    });
    return quietWithDerived(result, (error) => quiet.has(error));
  };
  Object.defineProperty(target, method, { value, writable: true, configurable: true });
}

function quietWithDerived<T>(source: Promise<T>, isQuiet: (error: unknown) => boolean): Promise<T> {
  const result = quietIf(source, isQuiet);
  const then = result.then.bind(result);
  // `catch` and `finally` call this too.
  result.then = (onValue, onError) => quietWithDerived(then(onValue, onError), isQuiet);
  return result;
}
