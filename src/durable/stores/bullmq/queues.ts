// What is left to BullMQ's own code.
import { Queue, type RepeatOptions } from 'bullmq';
import { PulseBusError } from '../../../core/errors';
import { noop } from '../../../core/promises';
import type { Link } from './link';
import { BULLMQ_KEYS } from './lua/jobs';

/** Lends a queue to `work`. Opening one has BullMQ check the version of Redis. */
export function withQueue<Result>(
  link: Link,
  name: string,
  work: (queue: Queue) => Result | Promise<Result>,
): Promise<Result> {
  return link.use(async (connection) => {
    const prefix = link.root.slice(0, -1);
    const queue = new Queue(name, { connection, prefix, skipMetasUpdate: true });
    // These are the connection's errors, which its owner reports.
    queue.on('error', noop);
    try {
      await queue.waitUntilReady();
      return await work(queue);
    } finally {
      await queue.close();
    }
  });
}

/** Throws unless the installed BullMQ names a queue's keys as the scripts do. */
export function checkKeyLayout(link: Link): Promise<void> {
  return withQueue(link, 'queue', ({ keys }) => {
    const changed = BULLMQ_KEYS.filter((key) => keys?.[key] !== `${link.root}queue:${key}`);
    if (changed.length === 0) return;
    throw new PulseBusError(
      'MISSING_PEER',
      `pulsebus/bullmq cannot work with this release of bullmq, which has changed ${changed.map((key) => `key "${key}"`).join(', ')}. Upgrade pulsebus, or run: npm install bullmq@6.7`,
    );
  });
}

/** A job scheduler makes its next job only as this one is taken, which is the work of BullMQ's `Worker`. */
export function scheduleNext(link: Link, name: string, id: string): Promise<void> {
  return withQueue(link, name, async (queue) => {
    const job = await queue.getJob(id);
    // BullMQ 6 stores this option, and leaves it out of its types.
    const repeat = (job?.opts as { repeat?: RepeatOptions } | undefined)?.repeat;
    if (!job?.repeatJobKey || !repeat) return;
    const scheduler = await queue.jobScheduler;
    await scheduler.upsertJobScheduler(job.repeatJobKey, repeat, job.name, job.data, job.opts, {
      override: false,
      producerId: id,
    });
  });
}

/** Ends a job by BullMQ's own script, which lets its parent go on. Gives whether it could. */
export function completeChild(
  link: Link,
  name: string,
  id: string,
  token: string,
): Promise<boolean> {
  return withQueue(link, name, async (queue) => {
    const job = await queue.getJob(id);
    if (!job) return false;
    job.opts.removeOnComplete = true;
    await job.moveToCompleted(undefined, token, false);
    return true;
  });
}
