/** The stable codes that the library's errors carry. */
export type ErrorCode =
  | 'AUDIT_FAILED'
  | 'BUS_CLOSED'
  | 'BUS_FULL'
  | 'BUS_NOT_STARTED'
  | 'CANCELLED'
  | 'CHANNEL_CLOSED'
  | 'DEADLOCK'
  | 'DELIVERY_FAILED'
  | 'FLOW_BUILD_FAILED'
  | 'FLOW_TIMEOUT'
  | 'INVALID_FLOW'
  | 'INVALID_OPTION'
  | 'INVALID_PULSE'
  | 'INVALID_SERVICE'
  | 'INVALID_TRANSACTION'
  | 'MISSING_PEER'
  | 'NO_ANSWER'
  | 'NO_SAGA'
  | 'NOT_CLONEABLE'
  | 'POOL_CLOSED'
  | 'POOL_FULL'
  | 'PULSE_TOO_LARGE'
  | 'PUMP_FULL'
  | 'RUN_CLOSED'
  | 'RUN_FULL'
  | 'STAGE_FAILED'
  | 'TIMEOUT'
  | 'TOO_MANY_REDELIVERIES'
  | 'TRANSPORT_FAILED'
  | 'UNKNOWN_PULSE_TYPE'
  | 'UNREADABLE_PULSE'
  | 'WORKER_CRASHED'
  | 'WORKER_LOAD_FAILED';

/**
 * The base of every error that the library makes. Branch on `code`: messages may change.
 *
 * @example
 * try {
 *   await conduit.send(new OrderPlaced(id));
 * } catch (error) {
 *   if (!(error instanceof PulseBusError && error.code === 'BUS_FULL')) throw error;
 *   response.status(503).end();
 * }
 */
export class PulseBusError extends Error {
  override name = 'PulseBusError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** Whether `error` is one of the library's, with one of `codes`. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof PulseBusError && codes.includes(error.code);
}
