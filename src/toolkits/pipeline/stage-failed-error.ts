import { messageOf } from '../../core/describe';
import { PulseBusError } from '../../core/errors';

/**
 * What a failed run rejects with. Its code is `STAGE_FAILED`, and `cause` is what was thrown.
 *
 * @example
 * if (error instanceof StageFailedError) await quarantine(error.item, error.cause);
 */
export class StageFailedError extends PulseBusError {
  override name = 'StageFailedError';
  /** The item that the step was given. It is not enumerable, so loggers leave it out. */
  declare readonly item: unknown;

  constructor(
    pipeline: string,
    /** The step's name; or `'source'`, `'output'`, `'onItemDone'` or `'onProgress'`. */
    readonly stage: string,
    item: unknown,
    cause: unknown,
  ) {
    super('STAGE_FAILED', `"${pipeline}" failed at "${stage}": ${messageOf(cause)}`, { cause });
    Object.defineProperty(this, 'item', { value: item, writable: true, configurable: true });
  }
}
