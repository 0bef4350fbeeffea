import { checkCrosses } from '../../core/crossing';
import { messageOf } from '../../core/describe';
import { hasCode, PulseBusError, type ErrorCode } from '../../core/errors';
import { isPlainData } from './messages/plain-data';

/** A library error that ends with the message of its cause. */
export function causedError(code: ErrorCode, problem: string, cause: unknown): PulseBusError {
  return new PulseBusError(code, `${problem}: ${messageOf(cause)}`, { cause });
}

export function startFailure(cause: unknown): PulseBusError {
  return causedError('WORKER_LOAD_FAILED', 'A worker thread could not start', cause);
}

/** The error for a value that `packValue` refused, or that failed to clone all the same. */
export function notCloneable(rootName: string, cause: unknown, value?: unknown): PulseBusError {
  if (hasCode(cause, 'NOT_CLONEABLE')) return cause as PulseBusError;
  const problem = `The ${rootName} cannot cross between threads. Keep it to data that structuredClone takes`;
  // V8 begins this message with the text of the value.
  if (!messageOf(cause).endsWith('could not be cloned.'))
    return causedError('NOT_CLONEABLE', problem, cause);
  try {
    // The quick check before a clone cannot see a Proxy, and the full one gives its path.
    if (isPlainData(value)) checkCrosses(value, rootName);
  } catch (error) {
    return error as PulseBusError;
  }
  return new PulseBusError('NOT_CLONEABLE', `${problem}.`);
}
