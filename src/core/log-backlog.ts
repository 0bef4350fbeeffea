import * as timers from 'node:timers';
import type { Logger } from 'pino';

// Taken at load: a disk does not follow fake timers.
const { setTimeout, clearTimeout } = timers;

const STALL_MS = 5000;

interface Destination {
  /** sonic-boom's count of unwritten bytes. */
  readonly _len?: number;
  readonly writableLength?: number;
  readonly writableEnded?: boolean;
  readonly destroyed?: boolean;
  /** A multistream's. */
  readonly streams?: readonly { stream: Destination }[];
  /** A file's write stream has a boolean of this name. */
  flush?: boolean | ((callback: () => void) => void);
}

/** A function that gives the number of bytes that `logger` has accepted and not yet written. */
export function backlogOf(logger: Logger): () => number {
  const destinations = destinationsOf(logger);
  return () =>
    destinations.reduce(
      (sum, one) => sum + (isFinished(one) ? 0 : (one._len ?? one.writableLength ?? 0)),
      0,
    );
}

/**
 * Resolves once `logger` has written what it holds, or has written nothing for five seconds.
 * `logger.flush` is not enough: it returns at once for an asynchronous file with no `minLength`.
 */
export async function flushLogger(logger: Logger): Promise<void> {
  const destinations = destinationsOf(logger);
  const backlog = backlogOf(logger);
  let least = Infinity;
  for (let stalledMs = 0; stalledMs < STALL_MS; stalledMs++) {
    // Each time, since a flush during a write leaves behind a tail shorter than `minLength`.
    if (!(await askToFlush(destinations))) return;
    const left = backlog();
    if (left === 0) return;
    if (left < least) [least, stalledMs] = [left, 0];
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
}

/** After a broken pipe, pino marks a destination only by putting no-ops over its methods. */
function isFinished(destination: Destination): boolean {
  return (
    destination.destroyed === true ||
    ('_len' in destination && Object.hasOwn(destination, 'destroy'))
  );
}

/** False if a destination failed, or did not answer. */
function askToFlush(destinations: readonly Destination[]): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, STALL_MS, false);
    void Promise.all(destinations.map(flushed))
      .then(
        () => true,
        () => false,
      )
      .then(resolve)
      .finally(() => clearTimeout(timer));
  });
}

function flushed(destination: Destination): Promise<void> {
  return new Promise((resolve) => {
    // To flush a pino transport that has been ended crashes its thread.
    if (typeof destination.flush !== 'function' || destination.writableEnded) return resolve();
    destination.flush(() => resolve());
    if (destination.flush.length === 0) resolve();
  });
}

function destinationsOf(logger: Logger): readonly Destination[] {
  // Found by description, since the logger may come from another copy of pino.
  for (let owner: unknown = logger; owner; owner = Object.getPrototypeOf(owner)) {
    const key = Object.getOwnPropertySymbols(owner).find(
      ({ description }) => description === 'pino.stream',
    );
    if (!key) continue;
    const destination = (owner as Record<symbol, Destination>)[key]!;
    return destination.streams?.map(({ stream }) => stream) ?? [destination];
  }
  return [];
}
