import type { Client } from 'pg';
import type { Connections } from './connections';
import { queryOn, type Database, type Query } from './database';
import { channelOf } from './format';

export type Notice = 'due' | 'later' | 'commit';

/**
 * The one connection outside the pool. It hears notifications, which only save time, since a pooler
 * may drop them. Leases are renewed on it too, so that a busy pool cannot make them lapse.
 */
export class Listener {
  #client: Client | undefined;

  constructor(
    private readonly connections: Connections,
    private readonly database: Database,
    private readonly schema: string,
    private readonly hear: (notice: Notice, subject: string) => void,
    private readonly onBreak: () => void,
  ) {}

  /** Connects first, if need be. One call at a time. */
  async use(work: (query: Query) => Promise<unknown>): Promise<void> {
    const isNew = !this.#client;
    const client = (this.#client ??= this.connections.newClient());
    const run = async (): Promise<void> => {
      if (isNew) await this.#listen(client);
      await work(queryOn(client));
    };
    try {
      await this.database.within(run(), this.database.backgroundTimeoutMs);
    } catch (error) {
      this.#client = undefined;
      client.connection.stream.destroy();
      throw error;
    }
  }

  async #listen(client: Client): Promise<void> {
    client.on('notification', ({ payload = '' }) => {
      const [notice, subject = ''] = payload.split(' ');
      this.hear(notice as Notice, subject);
    });
    client.on('error', () => {
      if (this.#client !== client) return;
      this.#client = undefined;
      client.connection.stream.destroy();
      this.onBreak();
    });
    await client.connect();
    await client.query(`LISTEN "${channelOf(this.schema)}"`);
  }
}
