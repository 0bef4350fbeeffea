// Each store, set up to lose nothing in a crash, with the faults that can strike it.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseSync } from '@photostructure/sqlite';
import { Client } from 'pg';
import { startPostgres, startReplica, type PostgresServer } from '../../scripts/postgres.mjs';
import { startRedis } from '../../scripts/redis.mjs';
import type { Random } from '../random';
import { startRelay, type Relay } from './relay';
import { LEASE_MS, SEND_TIMEOUT_MS, type Effect, type Site } from './site';

export interface Fault {
  readonly name: string;
  readonly losesAnswers?: boolean;
  /** Runs while nothing is being sent. */
  prepare?(): Promise<void>;
  strike(): Promise<void>;
  /** Runs only after the work has recovered, which it must do without this. */
  mend?(): void;
}

export interface Store {
  readonly address: string;
  readonly faults: Fault[];
  /** Absent if the store has no transactions. */
  readJournal?(): Promise<Effect[]>;
  stop(): Promise<void>;
}

const COLUMNS = 'kind text, serial int, part int';
const READ_JOURNAL = 'SELECT kind, serial, part FROM journal ORDER BY place';

function serverFaults(
  server: () => Pick<PostgresServer, 'kill' | 'restart'>,
  relay: Relay,
  random: Random,
): Fault[] {
  const crash = (name: string, downMs: () => number): Fault => ({
    name,
    losesAnswers: true,
    async strike() {
      await server().kill();
      await sleep(downMs());
      await server().restart();
    },
  });
  async function dropOften(): Promise<void> {
    for (let drops = 0; drops < 5; drops++) {
      relay.drop();
      await sleep(random.below(300));
    }
  }
  return [
    { name: 'runs of five connection drops', losesAnswers: true, strike: dropOften },
    crash('short server crashes', () => random.below(300)),
    { name: 'network freezes past the lease', strike: () => relay.freeze(LEASE_MS * 1.5) },
    crash("server crashes past the senders' patience", () => SEND_TIMEOUT_MS * 2),
  ];
}

async function redis(folder: string, random: Random): Promise<Store> {
  const settings = { appendonly: 'yes', appendfsync: 'always', 'maxmemory-policy': 'noeviction' };
  const server = await startRedis(folder, settings);
  const relay = await startRelay(server.port);
  return {
    address: `redis://${relay.address}`,
    faults: serverFaults(() => server, relay, random),
    stop: () => server.stop().finally(relay.stop),
  };
}

/** Each call connects anew, since the server crashes in between. */
async function query<Row extends object>({ url }: PostgresServer, sql: string): Promise<Row[]> {
  const client = new Client(url);
  await client.connect();
  return (await client.query<Row>(sql).finally(() => client.end())).rows;
}

async function postgres(_: string, random: Random): Promise<Store> {
  let server = await startPostgres();
  let replica: PostgresServer;
  const relay = await startRelay(server.port);
  await query(server, `CREATE TABLE journal (place bigserial, ${COLUMNS})`);
  const promotion: Fault = {
    name: 'replicas promoted',
    losesAnswers: true,
    // The replica is synchronous, so nothing that was acknowledged may be lost.
    async prepare() {
      replica = await startReplica(server);
      await query(server, `ALTER SYSTEM SET synchronous_standby_names = '*'`);
      await query(server, 'SELECT pg_reload_conf()');
      const inStep = `SELECT FROM pg_stat_replication WHERE sync_state = 'sync' AND state = 'streaming'`;
      while ((await query(server, inStep)).length === 0) await sleep(50);
    },
    async strike() {
      await server.stop();
      server = replica;
      // For a moment, the buses reach a server that is still read-only.
      relay.leadTo(server.port);
      await sleep(500 + random.below(1000));
      await query(server, 'SELECT pg_promote()');
    },
  };
  return {
    address: `postgres://postgres@${relay.address}/postgres`,
    faults: [...serverFaults(() => server, relay, random), promotion],
    readJournal: () => query(server, READ_JOURNAL),
    stop: () => server.stop().finally(relay.stop),
  };
}

function sqlite(folder: string): Store {
  const address = join(folder, 'bus.db');
  const database = new DatabaseSync(address, { timeout: 5000 });
  database.exec(
    `PRAGMA journal_mode = WAL; CREATE TABLE journal (place INTEGER PRIMARY KEY, ${COLUMNS})`,
  );
  return {
    address,
    faults: [],
    readJournal: () => Promise.resolve(database.prepare(READ_JOURNAL).all() as Effect[]),
    stop: () => Promise.resolve(database.close()),
  };
}

type Start = (folder: string, random: Random) => Store | Promise<Store>;

export const stores: Record<Site['transport'], Start> = { redis, postgres, sqlite };
