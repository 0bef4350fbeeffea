import type { ClientBase, Pool, PoolClient } from 'pg';
import { onAbort } from '../../../core/abort';
import { MAX_DELAY_MS } from '../../../core/options';
import { noop } from '../../../core/promises';
import type { Call } from '../../store/call';
import type { Connections } from './connections';
import { isConflict } from './errors';
import type { Settings } from './options';

/** How long a call of the store's own may take, at the least. */
const OWN_TIMEOUT_MS = 10_000;

/** Every value is read as text, whatever parsers the application has given to pg. */
const AS_TEXT = { getTypeParser: (): unknown => String };

export async function query<Row = Record<string, string | null>>(
  client: ClientBase,
  text: string,
  values?: unknown[],
): Promise<Row[]> {
  const results = await client.query({ text, values, types: AS_TEXT });
  // A script gives one result for each of its statements.
  return [results].flat().flatMap(({ rows }) => rows as Row[]);
}

/** Runs the store's statements, and cancels those that are given up. */
export class Database {
  /** The schema's name, quoted for SQL. */
  readonly schema: string;
  readonly #closing = new AbortController();

  constructor(
    readonly connections: Connections,
    private readonly settings: Settings,
  ) {
    this.schema = `"${settings.schema}"`;
  }

  /** Aborts when the store closes. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** Calls a function that `pulsebus_dispatch` names. */
  ask<T>(name: string, request: object, call: Call): Promise<T> {
    return this.withClient(call, (client) => this.askOn(client, name, request, call));
  }

  async askOn<T>(client: ClientBase, name: string, request: object, call: Call): Promise<T> {
    const timeoutMs = Math.ceil(Math.min(Math.max(2 * call.timeoutMs, 1), MAX_DELAY_MS));
    const [row] = await query(client, `CALL ${this.schema}.pulsebus_call($1, $2, $3, NULL)`, [
      name,
      JSON.stringify(request),
      timeoutMs,
    ]);
    return JSON.parse(row!.answer ?? 'null') as T;
  }

  /** Gives `work` one connection. One that fails is closed, since it may lead to a demoted server. */
  async withClient<T>(
    call: Call,
    work: (client: PoolClient) => Promise<T>,
    pool: Pool = this.connections.pool,
  ): Promise<T> {
    const isFull = pool.idleCount === 0 && pool.totalCount >= pool.options.max;
    if (isFull && pool === this.connections.pool)
      call.obstacle = `all ${pool.options.max} connections of the pool were in use`;
    const client = await pool.connect();
    call.obstacle = undefined;
    if (call.isAbandoned || this.closing.aborted) {
      client.release();
      throw givenUp();
    }
    let isReusable = false;
    client.on('error', noop);
    call.onAbandon = () => this.connections.discard(client);
    try {
      const result = await work(client);
      isReusable = true;
      return result;
    } catch (error) {
      isReusable = isConflict(error);
      throw error;
    } finally {
      if (!call.isAbandoned) {
        call.onAbandon = undefined;
        if (isReusable) client.off('error', noop);
        client.release(!isReusable);
      }
    }
  }

  /** Gives a deadline to work that the engine has not asked for. */
  own<T>(work: (call: Call) => Promise<T>): Promise<T> {
    if (this.closing.aborted) return Promise.reject(givenUp());
    const timeoutMs = Math.max(this.settings.sendTimeoutMs, OWN_TIMEOUT_MS);
    const call: Call & { isAbandoned: boolean } = {
      timeoutMs,
      isAbandoned: false,
      onAbandon: undefined,
      obstacle: undefined,
      extend: noop,
    };
    return new Promise((resolve, reject) => {
      const end = (): void => {
        clearTimeout(timer);
        unsubscribe();
      };
      const abandon = (): void => {
        end();
        call.isAbandoned = true;
        call.onAbandon?.();
        reject(givenUp());
      };
      const timer = setTimeout(abandon, timeoutMs);
      const unsubscribe = onAbort(this.closing, abandon);
      work(call).finally(end).then(resolve, reject);
    });
  }

  close(): void {
    this.#closing.abort();
  }
}

function givenUp(): Error {
  return Object.assign(new Error('timed out with no answer'), { code: 'ETIMEDOUT' });
}
