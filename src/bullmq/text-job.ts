import { Job, type JobJson, type MinimalQueue } from 'bullmq';

/**
 * A job whose data stays JSON text. BullMQ's own parsing would throw on a malformed job before any
 * processor saw it, and leave it to stall for ever.
 */
class TextJob extends Job<string> {
  static override fromJSON<Data, Result, Name extends string>(
    queue: MinimalQueue,
    json: JobJson,
    id?: string,
  ): Job<Data, Result, Name> {
    const job = super.fromJSON<Data, Result, Name>(queue, { ...json, data: '' }, id);
    job.data = json.data as Data;
    return job;
  }
}

/** For the `Job` getter, through which a queue or worker makes its jobs. */
export const textJobs = TextJob as typeof Job;
