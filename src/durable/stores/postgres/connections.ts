import { Client, Pool, type ClientConfig, type PoolConfig } from 'pg';
import type { DurableFlow } from '../../../bus/contracts/transport';
import { invalidOption } from '../../../core/options';
import { noop } from '../../../core/promises';
import { isPool, type Settings } from './options';

const BASE_CONNECTIONS = 5;
const MAX_TRANSACTION_CONNECTIONS = 20;
const CONNECT_TIMEOUT_MS = 30_000;

/** The pool of one bus, which may be the application's, and the clients that the bus has opened. */
export class Connections {
  readonly pool: Pool;
  readonly server: { readonly address: string; readonly port: number };
  readonly #isLent: boolean;
  readonly #config: PoolConfig;
  readonly #Client: typeof Client;
  readonly #opened = new Map<Client, 'connecting' | 'connected'>();

  constructor({ connection, consume }: Settings, flows: readonly DurableFlow[]) {
    const opened = this.#opened;
    this.#Client = class extends Client {
      constructor(config?: string | ClientConfig) {
        super(config);
        opened.set(this, 'connecting');
        this.once('connect', () => opened.set(this, 'connected'));
        this.on('error', noop).once('end', () => opened.delete(this));
      }
    };
    this.#isLent = isPool(connection);
    this.#config = isPool(connection)
      ? connection.options
      : {
          max: BASE_CONNECTIONS + (consume ? transactionsOf(flows) : 0),
          connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
          keepAlive: true,
          fallback_application_name: 'pulsebus',
          ...connection,
          // A pool's own options hide it from a spread.
          password: connection.password,
        };
    this.server = serverOf(this.#config);
    this.pool = isPool(connection)
      ? connection
      : new Pool({ ...this.#config, Client: this.#Client });
    // A pool with no listener ends the process when one of its idle connections breaks.
    this.pool.on('error', this.#ignore);
  }

  readonly #ignore = (): void => {};

  /** A client outside the pool, not yet connected. */
  newClient(): Client {
    return new this.#Client(this.#config);
  }

  /** Says goodbye to the server, which may never answer. */
  async end(): Promise<void> {
    // Ending a client that is still connecting would leave its pool's timer running.
    const ended = [...this.#opened].flatMap(([client, state]) =>
      state === 'connected' ? client.end() : [],
    );
    if (!this.#isLent) this.pool.end().catch(noop);
    await Promise.all(ended);
  }

  destroy(): void {
    for (const client of this.#opened.keys()) client.connection.stream.destroy();
    if (this.#isLent) this.pool.off('error', this.#ignore);
  }
}

function transactionsOf(flows: readonly DurableFlow[]): number {
  const sum = flows.reduce((n, { plan }) => n + (plan.transactional ? plan.concurrency : 0), 0);
  return Math.min(sum, MAX_TRANSACTION_CONNECTIONS);
}

function serverOf(config: PoolConfig): Connections['server'] {
  try {
    const { host, port } = new Client(config);
    return { address: host, port };
  } catch (error) {
    // The error itself may hold the URL, and so the password.
    const { message } = error as Error;
    const problem = `"connection" is not valid (${message}). In a URL, percent-encode the password.`;
    throw invalidOption('postgresTransport', problem);
  }
}
