import { types, type ClientBase, type PoolClient } from 'pg';
import { PulseBusError } from '../../../core/errors';
import { noop } from '../../../core/promises';
import { sleep } from '../../../core/collections/waiters';
import type { Connections } from './connections';
import { adviceFor, driverErrorOf, isConflict, isConnectionLost } from './errors';
import type { Settings } from './options';

export type Query = <Row>(text: string, values?: readonly unknown[]) => Promise<Row[]>;

/** How long a statement that no caller waits for may take, at the least. */
const BACKGROUND_TIMEOUT_MS = 30_000;
const RETRY_MS = 100;

const { BOOL, INT4, FLOAT8, JSON: JSON_TYPE, JSONB, TIMESTAMPTZ } = types.builtins;
const PARSERS = new Map<number, (text: string) => unknown>([
  [BOOL, (text) => text === 't'],
  [INT4, Number],
  [FLOAT8, Number],
  [JSON_TYPE, JSON.parse],
  [JSONB, JSON.parse],
  [TIMESTAMPTZ, String],
]);
/** The application may have given pg parsers of its own for the types that the transport reads. */
const TYPES = {
  getTypeParser: (oid: number): unknown => PARSERS.get(oid) ?? types.getTypeParser(oid),
};

export function queryOn(client: ClientBase): Query {
  return async <Row>(text: string, values?: readonly unknown[]) => {
    const results = await client.query({ text, values: values as unknown[], types: TYPES });
    // A script gives one result for each of its statements.
    return [results].flat().flatMap(({ rows }) => rows as Row[]);
  };
}

/** Runs the transport's own statements on the pool, each within a deadline. */
export class Database {
  /** The schema's name, quoted for SQL. */
  readonly schema: string;
  readonly backgroundTimeoutMs: number;
  isClosed = false;
  readonly #waits = new Set<(error: unknown) => void>();

  constructor(
    private readonly connections: Connections,
    private readonly settings: Settings,
  ) {
    this.schema = `"${settings.schema}"`;
    this.backgroundTimeoutMs = Math.max(settings.sendTimeoutMs, BACKGROUND_TIMEOUT_MS);
  }

  /** One try at a statement that no caller waits for. */
  readonly query: Query = (text, values) =>
    this.withClient((query) => query(text, values), this.backgroundTimeoutMs);

  /**
   * Runs `work` for a caller, and again while the server is away, so it must be safe to repeat.
   * `what` completes "Could not …".
   */
  async request<T>(
    what: string,
    work: (query: Query) => Promise<T>,
    timeoutMs = this.settings.sendTimeoutMs,
  ): Promise<T> {
    const deadline = performance.now() + timeoutMs;
    for (let lastError: unknown; ;) {
      try {
        return await this.withClient(work, deadline - performance.now());
      } catch (error) {
        if (error instanceof Timeout) throw this.failure(what, this.timeout(lastError));
        if (!isConnectionLost(error) && !isConflict(error)) throw this.failure(what, error);
        lastError = error;
        await sleep(Math.min(RETRY_MS, Math.max(deadline - performance.now(), 0)));
      }
    }
  }

  /** Gives `work` one connection. If it fails or takes too long, the connection is closed. */
  async withClient<T>(work: (query: Query) => Promise<T>, timeoutMs: number): Promise<T> {
    if (this.isClosed) throw stoppedError();
    if (timeoutMs <= 0) throw new Timeout();
    let client: PoolClient | undefined;
    let isOver = false;
    let hasFailed = true;
    const working = this.connections.pool.connect().then((connected) => {
      // What has failed for its caller must not be sent later.
      if (isOver) return connected.release() as never;
      client = connected.on('error', noop);
      return work(queryOn(client));
    });
    try {
      const result = await this.within(working, timeoutMs);
      hasFailed = false;
      return result;
    } finally {
      isOver = true;
      client?.off('error', noop).release(hasFailed);
    }
  }

  /** Waits for `work` as a caller does: at most `sendTimeoutMs`. */
  async wait<T>(what: string, work: Promise<T>): Promise<T> {
    try {
      return await this.within(work, this.settings.sendTimeoutMs);
    } catch (error) {
      throw this.failure(what, error instanceof Timeout ? this.timeout() : error);
    }
  }

  /** Rejects after `timeoutMs`, or when the session closes. */
  within<T>(work: Promise<T>, timeoutMs: number): Promise<T> {
    return new Promise((resolve, reject) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#waits.delete(fail);
      };
      const fail = (error: unknown): void => {
        end();
        reject(error);
      };
      const timer = timeoutMs < Infinity ? setTimeout(() => fail(new Timeout()), timeoutMs) : 0;
      this.#waits.add(fail);
      work.then((value) => {
        end();
        resolve(value);
      }, fail);
      if (this.isClosed) fail(stoppedError());
    });
  }

  failure(what: string, error: unknown): PulseBusError {
    if (error instanceof PulseBusError) return error;
    const cause = driverErrorOf(error);
    const { address, port } = this.connections.server;
    const advice = adviceFor(cause, this.settings.schema);
    const message = `Could not ${what}, with PostgreSQL at ${address}:${port}: ${cause.message}.${advice}`;
    return new PulseBusError('TRANSPORT_FAILED', message, { cause });
  }

  /** The error of a caller whose `sendTimeoutMs` has passed. */
  timeout(lastError?: unknown): Error {
    const message = `timed out with no answer in ${this.settings.sendTimeoutMs} ms (sendTimeoutMs)`;
    if (!lastError) return new Timeout(message);
    const error = driverErrorOf(lastError);
    return Object.assign(error, { message: `${error.message}, and ${message}` });
  }

  close(): void {
    this.isClosed = true;
    for (const fail of this.#waits) fail(stoppedError());
  }
}

class Timeout extends Error {
  readonly code = 'ETIMEDOUT';

  constructor(message = 'timed out with no answer') {
    super(message);
  }
}

function stoppedError(): Error {
  return new Error('the bus has stopped');
}
