import type { Redis } from 'ioredis';
import { noop } from '../../../core/promises';
import { TextQueue } from './internals';

/** One durable flow's queue. */
export class FlowQueue extends TextQueue {
  /** The last known backlog. Between two readings, this process adds and takes its own share. */
  backlog = 0;
  oldestWaitingMs = 0;
  /** Begins each of its keys. */
  readonly key: string;

  constructor(flow: string, connection: Redis, prefix: string) {
    super(queueNameOf(flow), { connection, prefix });
    this.key = `${prefix}:${this.name}:`;
    // These are the connection's errors, which its owner reports.
    this.on('error', noop);
  }
}

/** Two names never give one queue, and none reaches into the key's structure. */
export function queueNameOf(flow: string): string {
  return flow.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function flowNameOf(queue: string): string {
  return queue.replace(/%([\da-f]{4})/g, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
}
