import { randomUUID } from 'node:crypto';
import type { Transport } from 'pulsebus';
import type { TransportOptions } from '../../../src/durable/engine/options';
import type { Session } from '../../../src/durable/engine/session';
import type { Call } from '../../../src/durable/store/call';
import type { ClaimRequest, NextState, Settlement } from '../../../src/durable/store/claims';
import type { Action, RowFilter } from '../../../src/durable/store/filters';
import type { Claim, NewPulse, Progress } from '../../../src/durable/store/rows';
import { PulseRegistry } from '../../../src/pulse/wire';
import { memoryLogger } from '../../support/bus';

/** Gives transports on a database that is empty as each test begins. */
export interface Transports {
  bus(options?: TransportOptions): { transport: Transport };
}

export const HOUR = 3_600_000;
export const PENDING = ['delayed', 'waiting', 'retrying', 'running'] as const;

export const pulseOf = (n: number | string, more: Partial<NewPulse> = {}): NewPulse => ({
  text: JSON.stringify({ n }),
  type: 'Ping',
  version: 1,
  pulseId: `id-${n}`,
  duplicateId: `id-${n}`,
  correlationId: 'chain',
  priority: 0,
  delayMs: 0,
  targets: [{ flow: 'a' }],
  ...more,
});

export const keyed = (n: number, key: string, more: Partial<NewPulse> = {}) =>
  pulseOf(n, { targets: [{ flow: 'a', key: JSON.stringify(key) }], ...more });

export const numbersOf = (rows: readonly { text: string }[] = []) =>
  rows.map(({ text }) => JSON.parse(text).n);

export const settlementOf = (
  claim: Claim,
  next: NextState,
  progress: Partial<Progress> = {},
  evenIfLate = false,
): Settlement => ({ claim, next, progress: { ...claim, ...progress }, evenIfLate });

export const failed = (attempts = 1) => ({
  attempts,
  failure: { reason: JSON.stringify({ message: 'no', attempts }), stack: 'Error: no' },
});

const open: Session[] = [];
afterEach(() => Promise.all(open.splice(0).map((session) => session.close())));

/** The store of a session that runs no flow, so that nothing but the test touches its rows. */
export async function openStore(transports: Transports, options?: TransportOptions) {
  const session = (await transports.bus(options).transport.connect({
    logger: memoryLogger().logger,
    pulses: new PulseRegistry(),
    flows: [],
    stuckAfterMs: Infinity,
    loggedHeaders: [],
    isBusy: () => false,
    problems: () => [],
  })) as Session;
  open.push(session);
  const { store, requests } = session.parts;
  const ask = <T>(work: (call: Call) => Promise<T>) =>
    requests.request('run the test', work, 30_000);
  const filterOf = (filter: Partial<RowFilter>) => ({ flow: 'a', states: PENDING, ...filter });

  const claimed = (request: Partial<ClaimRequest> = {}) => {
    const defaults = { flow: 'a', count: 100, bytes: 2 ** 20, leaseMs: HOUR, needsKeys: false };
    return ask((call) => store.claim({ ...defaults, skip: [], ...request }, call));
  };
  const find = async (filter: Partial<RowFilter> = {}, limit = 100, newestFirst = false) => {
    const all = [];
    let after: string | undefined;
    do {
      const page = { limit, bytes: 2 ** 20, after, newestFirst };
      const { rows, next } = await ask((call) => store.find(filterOf(filter), page, call));
      expect(rows.length).toBeLessThanOrEqual(limit);
      all.push(...rows);
      after = next;
    } while (after !== undefined);
    return all;
  };
  const change = async (filter: Partial<RowFilter>, action: Action, limit = 100) => {
    let [total, after] = [0, undefined as string | undefined];
    do {
      const { count, next } = await ask((call) =>
        store.change({ filter: filterOf(filter), action }, { limit, after }, call),
      );
      [total, after] = [total + count, next];
    } while (after !== undefined);
    return total;
  };

  return {
    store,
    ask,
    claimed,
    find,
    change,
    space: randomUUID(),
    add: (...pulses: NewPulse[]) => ask((call) => store.add(pulses, call)),
    claim: async (request?: Partial<ClaimRequest>) => {
      // A store may need a second call to get past what it has to sort first.
      for (;;) {
        const { claims, hasMore, keyless } = await claimed(request);
        if (claims.length > 0 || !hasMore || keyless?.length) return claims;
      }
    },
    settle: async (...settlement: Parameters<typeof settlementOf>) =>
      (await ask((call) => store.settle([settlementOf(...settlement)], call)))[0],
    recover: (held: Claim[] = []) => ask((call) => store.recover(['a'], held, call)),
    counts: async (flow = 'a') => (await ask((call) => store.counts([flow], call)))[0]!,
    glance: async (flow = 'a') => (await ask((call) => store.glance([flow], call)))[0]!,
    flow: async (name: string) =>
      (await ask((call) => store.directory(call))).flows.find((flow) => flow.name === name),
  };
}
