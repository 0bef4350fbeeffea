import type { ClientBase, PoolClient } from 'pg';
import type { Call } from '../../store/call';
import type { CancelKey } from './connections';
import { query, type Database } from './database';

/** A connection that has gone silent is found out within this time, and a deadline. */
const CHECK_MS = 10_000;
const RECONNECT_MS = 250;
const POOLER_PROBES = 3;

/**
 * Uses the one connection outside the pool. It hears notifications, which only save time. Leases are
 * renewed on it too, so that a busy pool cannot make them lapse.
 */
export class Listener {
  /** Whether a pooler lends the server's connections by the transaction, which LISTEN cannot bear. */
  isPooled = false;
  #client: PoolClient | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isOpen = false;

  /** @param hear Gets no notice after a reconnection, when any may have been missed. */
  constructor(
    private readonly database: Database,
    private readonly channel: string,
    private readonly hear: (notice?: string, subject?: string) => void,
  ) {
    database.connections.side.on('remove', () => this.#checkIn(RECONNECT_MS));
  }

  async open(call: Call): Promise<void> {
    this.isPooled = await this.#detectPooler(call);
    await this.#use(call, () => Promise.resolve());
    this.#isOpen = true;
    this.#checkIn(CHECK_MS);
  }

  ask<T>(name: string, request: object, call: Call): Promise<T> {
    return this.#use(call, (client) => this.database.askOn(client, name, request, call));
  }

  close(): void {
    this.#isOpen = false;
    clearTimeout(this.#timer);
  }

  #use<T>(call: Call, work: (client: PoolClient) => Promise<T>): Promise<T> {
    const listenFirst = async (client: PoolClient): Promise<T> => {
      if (client !== this.#client && !this.isPooled) {
        client.on('notification', ({ payload = '' }) => this.hear(...payload.split(' ')));
        await query(client, `LISTEN "${this.channel}"`);
        this.#client = client;
        if (this.#isOpen) this.hear();
      }
      return work(client);
    };
    return this.database.withClient(call, listenFirst, this.database.connections.side);
  }

  /** The engine reports an outage, from its own calls. */
  #checkIn(ms: number): void {
    if (!this.#isOpen) return;
    clearTimeout(this.#timer);
    const check = (): void =>
      void this.database
        .own((call) => this.#use(call, (client) => query(client, 'SELECT 1')))
        .then(
          () => this.#checkIn(CHECK_MS),
          () => this.#checkIn(4 * RECONNECT_MS),
        );
    this.#timer = setTimeout(check, ms).unref();
  }

  /** Behind such a pooler, one client meets several backends, or two clients meet the same one. */
  async #detectPooler(call: Call): Promise<boolean> {
    const { database } = this;
    const backendOf = async (client: ClientBase): Promise<unknown> =>
      (await query(client, 'SELECT pg_backend_pid() AS pid'))[0]!.pid;
    const look = async (client: PoolClient): Promise<[unknown, string]> => [
      await backendOf(client),
      String((client as PoolClient & CancelKey).processID),
    ];
    const [first, announced] = await database.withClient(call, look, database.connections.side);
    if (first === announced) return false;
    for (let probe = 0; probe < POOLER_PROBES; probe++) {
      if ((await database.withClient(call, backendOf)) === first) return true;
      if ((await database.withClient(call, backendOf, database.connections.side)) !== first)
        return true;
    }
    return false;
  }
}
