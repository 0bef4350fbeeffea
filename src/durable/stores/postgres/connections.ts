import { connect } from 'node:net';
import { Client, Pool, type ClientConfig, type PoolClient, type PoolConfig } from 'pg';
import { invalidOption } from '../../../core/options';
import { noop } from '../../../core/promises';
import type { StoreHost } from '../../store/store';
import { isPool, type Settings } from './options';

const BASE_CONNECTIONS = 5;
const MAX_TRANSACTION_CONNECTIONS = 20;
const CONNECT_TIMEOUT_MS = 30_000;
const CANCEL_TIMEOUT_MS = 1000;
/** Begins a CancelRequest, in PostgreSQL's protocol. */
const CANCEL_CODE = 80877102;

/** The connections of one bus. */
export class Connections {
  /** It may be the application's. */
  readonly pool: Pool;
  /** One more connection, set up as the pool's are, for what must not wait for a busy pool. */
  readonly side: Pool;
  readonly server: { readonly address: string; readonly port: number };
  readonly #isLent: boolean;
  readonly #opened = new Map<Client, 'connecting' | 'connected'>();
  readonly #cancelling = new Set<() => void>();
  #isDestroyed = false;

  constructor({ connection }: Settings, consumed: StoreHost['consumed']) {
    const lent = isPool(connection) ? connection : undefined;
    const given = lent?.options ?? (connection as PoolConfig);
    const config: PoolConfig = {
      max: BASE_CONNECTIONS + transactionsOf(consumed),
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      keepAlive: true,
      fallback_application_name: 'pulsebus',
      ...given,
      // A pool's own options hide it from a spread.
      password: given.password,
      Client: this.#tracked((given.Client ?? Client) as typeof Client),
    };
    this.#isLent = lent !== undefined;
    this.server = serverOf(config);
    this.pool = lent ?? new Pool(config);
    const lasting = { idleTimeoutMillis: 0, maxUses: Infinity, maxLifetimeSeconds: 0 };
    this.side = new Pool({ ...config, ...lasting, min: 0, max: 1, allowExitOnIdle: false });
    for (const setUp of lent?.listeners('connect') ?? [])
      this.side.on('connect', setUp as () => void);
    // A pool with no listener ends the process when one of its idle connections breaks.
    for (const pool of [this.pool, this.side]) pool.on('error', this.#ignore);
  }

  readonly #ignore = (): void => {};

  /**
   * Cancels the client's statement, and then closes it. Closing alone would leave a backend that waits
   * for a lock. The client keeps its place in the pool until then, which bounds the backends.
   */
  discard(client: PoolClient): void {
    const { host, port, processID, secretKey } = client as PoolClient & CancelKey;
    if (typeof processID !== 'number' || typeof secretKey !== 'number') return client.release(true);
    const request = Buffer.alloc(16);
    [16, CANCEL_CODE, processID, secretKey].forEach((n, at) => request.writeInt32BE(n, 4 * at));
    const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
    const release = (): void => {
      if (this.#cancelling.delete(release)) client.release(true);
    };
    this.#cancelling.add(release);
    socket.setTimeout(CANCEL_TIMEOUT_MS, () => socket.destroy());
    socket.on('error', noop).on('close', release).resume().unref().write(request);
    if (this.#isDestroyed) release();
  }

  /** Says goodbye to the server, which may never answer. */
  async end(): Promise<void> {
    // Ending a client that is still connecting would leave its pool's timer running.
    const ended = [...this.#opened].flatMap(([client, state]) =>
      state === 'connected' ? client.end() : [],
    );
    if (!this.#isLent) this.pool.end().catch(noop);
    this.side.end().catch(noop);
    await Promise.allSettled(ended);
  }

  destroy(): void {
    this.#isDestroyed = true;
    for (const release of this.#cancelling) release();
    for (const client of this.#opened.keys()) client.connection?.stream.destroy();
    if (this.#isLent) this.pool.off('error', this.#ignore);
  }

  #tracked(Base: typeof Client): typeof Client {
    const opened = this.#opened;
    return class extends Base {
      constructor(config?: string | ClientConfig) {
        super(config);
        opened.set(this, 'connecting');
        this.once('connect', () => opened.set(this, 'connected'));
        this.on('error', noop).once('end', () => opened.delete(this));
      }
    };
  }
}

/** What pg keeps of a connection, and its types leave out. */
export interface CancelKey {
  readonly host: string;
  readonly port: number;
  readonly processID?: unknown;
  readonly secretKey?: unknown;
}

function transactionsOf(flows: StoreHost['consumed']): number {
  const sum = flows.reduce((n, flow) => n + (flow.transactional ? flow.concurrency : 0), 0);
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
