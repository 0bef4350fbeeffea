// What is left to BullMQ's own code.
import { Queue } from 'bullmq';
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
