import type { Transport } from '../../../bus/contracts/transport';
import {
  aFunction,
  aSyncFunction,
  checkOptions,
  checkValue,
  rule,
  shape,
} from '../../../core/options';
import { setImmediate, setTimeout } from '../../../core/real-timers';
import { transportRules, transportSettingsOf, type TransportOptions } from '../../engine/options';
import type { Session } from '../../engine/session';
import { durableTransport } from '../../engine/transport';
import { quietClock, SkippingClock } from './clocks';
import { Database } from './database';
import { memoryStore } from './store';
import { MemoryTransactions } from './transactions';

/** The options of `memoryTransport`. */
export interface MemoryTransportOptions extends TransportOptions {
  /** As for `postgresTransport`. */
  transactions?: {
    /** The transaction that the calling code runs in, if any. Sends join it unasked. */
    current?(): unknown;
    /** Calls `work` in a new transaction, for a `transactional` flow. */
    run?(work: (transaction: unknown) => Promise<unknown>): PromiseLike<unknown>;
  };
}

/** A transport that needs no server, with a clock that a test can move. */
export interface MemoryTransport extends Transport {
  /** Moves its clock on, step by step. Resolves when all that fell due has ended. */
  advance(ms: number): Promise<void>;
  /** Sends inside `work` that name a transaction, by any handle, are stored only if it resolves. */
  transaction<T>(work: (transaction: unknown) => T | PromiseLike<T>): Promise<T>;
}

const aSpan = rule(
  'a finite number from 0',
  (value) => Number.isFinite(value) && Number(value) >= 0,
);

/**
 * Carries durable flows in memory, for tests. It does all that `postgresTransport` does. Buses that
 * are given the same one share its queues, as the processes of a service do.
 *
 * @example
 * const transport = memoryTransport();
 * addPulseBus(container, { transport, flows: [SendReminder] });
 * await conduit.send(new Remind(id), { delayMs: 3 * DAY });
 * await transport.advance(3 * DAY);
 */
export function memoryTransport(options: MemoryTransportOptions = {}): MemoryTransport {
  checkOptions('memoryTransport', options, {
    ...transportRules,
    transactions: shape<MemoryTransportOptions['transactions'] & object>({
      current: aSyncFunction,
      run: aFunction,
    }),
  });
  const clock = new SkippingClock();
  const database = new Database(
    () => clock.now(),
    () => quietClock.now(),
  );
  return transportOn(database, clock, options);
}

/** @internal Transports with different options can share a database, as processes do. */
export function transportOn(
  database: Database,
  clock: SkippingClock,
  options: MemoryTransportOptions,
): MemoryTransport {
  const own = options.transactions ?? {};
  const settings = transportSettingsOf(options, 2);
  const transactions = new MemoryTransactions(database, settings, own.run?.bind(own));
  const sessions = new Set<Session>();
  return {
    ...durableTransport(settings, {
      createStore: (host) =>
        memoryStore({ database, settings, transactions, leaseClock: quietClock }, host),
      transactions: { current: own.current?.bind(own) },
      clock,
      upkeepClock: quietClock,
      onSession: (session) => sessions.add(session),
    }),
    async transaction(work) {
      checkValue('transaction', 'work', work, aFunction);
      return transactions.transaction(work);
    },
    async advance(ms) {
      checkValue('advance', 'ms', ms, aSpan);
      // Buses learn who has come and gone once a real second, which a test does not wait for.
      await Promise.all([...sessions].map(({ fleet }) => fleet.beating.run()));
      for (let leftMs = ms; ;) {
        await untilQuiet(sessions);
        const { nextInMs } = clock;
        if (leftMs === 0 && nextInMs > 0) return;
        const stepMs = Math.min(nextInMs, leftMs);
        leftMs -= stepMs;
        clock.skip(stepMs);
      }
    },
  };
}

/** Resolves once no bus has anything to do until more time passes. */
async function untilQuiet(sessions: Set<Session>): Promise<void> {
  for (const session of sessions) if (session.isClosed) sessions.delete(session);
  const isWorking = (): boolean => [...sessions].some((one) => one.isWorking && !one.isClosed);
  for (let wasWorking = true; wasWorking;) {
    await Promise.all([...sessions].map((session) => session.glance()));
    await new Promise((resolve) => setImmediate(resolve));
    wasWorking = isWorking();
    while (isWorking()) await new Promise((resolve) => setTimeout(resolve, 1));
  }
}
