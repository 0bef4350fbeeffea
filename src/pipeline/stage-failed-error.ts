import { messageOf } from '../core/describe';
import { PulseBusError } from '../core/errors';

/** What a failed run rejects with. Its code is `STAGE_FAILED`, and `cause` is what was thrown. */
export class StageFailedError extends PulseBusError {
  override name = 'StageFailedError';

  constructor(
    pipeline: string,
    /** The step's name; or `'source'`, `'onItemDone'` or `'onProgress'`. */
    readonly stage: string,
    /** The item that the step was given. */
    readonly item: unknown,
    cause: unknown,
  ) {
    super('STAGE_FAILED', `"${pipeline}" failed at "${stage}": ${messageOf(cause)}`, { cause });
  }
}
