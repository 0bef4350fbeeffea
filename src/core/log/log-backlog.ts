import type { Worker } from 'node:worker_threads';
import type { Logger } from 'pino';
import { pinoSlot, warnOfMissingPart } from './pino-slot';
import { setTimeout, clearTimeout } from '../real-timers';

/** A destination that has written nothing for this long is not waited for. */
export const STALL_MS = 5000;

/** What a pino logger writes to: sonic-boom, a transport, a Node stream or any object with `write`. */
export interface Destination {
  /** sonic-boom's count of unwritten bytes. */
  readonly _len?: number;
  readonly writableLength?: number;
  readonly writableNeedDrain?: boolean;
  readonly writableEnded?: boolean;
  readonly destroyed?: boolean;
  /** A Node stream has this before it emits it, or is destroyed. */
  readonly errored?: NodeJS.ErrnoException | null;
  /** The thread of a pino transport. */
  readonly worker?: Worker;
  /** A multistream's. */
  readonly streams?: readonly { stream: Destination; level: number }[];
  /** A file's write stream has a boolean of this name. */
  flush?: boolean | ((callback: () => void) => void);
  flushSync?(): void;
  write?(text: string): unknown;
  on?(event: 'error', listener: (error: Error) => void): unknown;
  off?(event: 'error', listener: (error: Error) => void): unknown;
}

/** The destinations that take the lines of `logger` at `level`. */
export function destinationsOf(logger: Logger, level = Infinity): readonly Destination[] {
  const destination = pinoSlot<Destination>(logger, 'stream');
  if (!destination) return [];
  const streams = destination.streams?.filter((one) => one.level <= level);
  const destinations = streams?.map(({ stream }) => stream) ?? [destination];
  destinations.forEach(checkPrivateFields);
  return destinations;
}

function checkPrivateFields(destination: Destination): void {
  const kind = (destination as { constructor?: { name: string } }).constructor?.name;
  if (kind === 'SonicBoom' && !('_len' in destination)) warnOfMissingPart('SonicBoom._len');
  if (kind === 'ThreadStream' && !destination.worker) warnOfMissingPart('ThreadStream.worker');
  // A multistream is a plain object, so it is known by its other members.
  if ('add' in destination && 'minLevel' in destination && !destination.streams)
    warnOfMissingPart('multistream().streams');
}

/** The number of bytes that `destination` has accepted and is yet to write. */
export function backlogOf(destination: Destination): number {
  return isFinished(destination) ? 0 : (destination._len ?? destination.writableLength ?? 0);
}

/** After a broken pipe, pino marks a destination only by putting no-ops over its methods. */
export function isFinished(destination: Destination): boolean {
  return (
    destination.destroyed === true ||
    Boolean(destination.errored) ||
    ('_len' in destination && Object.hasOwn(destination, 'destroy'))
  );
}

/** Asks each to write what it holds. False if one has not answered in five seconds. */
export function askToFlush(destinations: readonly Destination[]): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, STALL_MS, false);
    void Promise.allSettled(destinations.map(flush)).then(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}

function flush(destination: Destination): Promise<void> {
  return new Promise((resolve) => {
    // To flush a pino transport that has been ended crashes its thread.
    if (typeof destination.flush !== 'function' || destination.writableEnded) return resolve();
    destination.flush(() => resolve());
    if (destination.flush.length === 0) resolve();
  });
}

/**
 * Resolves once `logger` has written what it holds, or has written nothing for five seconds.
 * `logger.flush` is not enough: it returns at once for an asynchronous file with no `minLength`.
 */
export async function flushLogger(logger: Logger): Promise<void> {
  const destinations = destinationsOf(logger);
  let least = Infinity;
  for (let stalledMs = 0; stalledMs < STALL_MS; stalledMs++) {
    // Every round flushes, since a flush during a write leaves behind a tail shorter than `minLength`.
    if (!(await askToFlush(destinations))) return;
    const left = destinations.reduce((sum, one) => sum + backlogOf(one), 0);
    if (left === 0) return;
    if (left < least) [least, stalledMs] = [left, 0];
    await pause(1);
  }
}

/** Waits in real time, even under fake timers. */
export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
