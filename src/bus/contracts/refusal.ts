// People who come from `emit()` do not await a send. If the bus refuses one for its own state, it
// counts and logs that, and the rejection must not end the process with all that it has accepted.
import { hasCode } from '../../core/errors';
import { noop } from '../../core/promises';

/** Whether `error` comes of the state of the bus or its transport, and not of a mistake in the call. */
export function isRefusal(error: unknown): boolean {
  return hasCode(
    error,
    'BUS_CLOSED',
    'BUS_FULL',
    'BUS_NOT_STARTED',
    'TRANSPORT_FAILED',
    'AUDIT_FAILED',
  );
}

/** For a call that begins now: whether an error is a refusal, or comes of a later abort of `signal`. */
export function isRefusalOrAbort(signal: AbortSignal | undefined): (error: unknown) => boolean {
  const wasLive = signal?.aborted === false;
  return (error) => isRefusal(error) || (wasLive && signal.aborted && error === signal.reason);
}

/** Settles as `sending` does, but a rejection for which `isReported` holds is never unhandled. */
export function quietIf<T>(
  sending: Promise<T>,
  isReported: (error: unknown) => boolean,
): Promise<T> {
  const result = sending.catch((error: unknown) => {
    if (isReported(error)) result.catch(noop);
    throw error;
  });
  return result;
}
