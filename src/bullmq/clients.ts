import { Redis, type RedisOptions } from 'ioredis';
import { messageOf } from '../core/describe';
import { noop } from '../core/promises';

/** Small, so that Redis works on one write while this process makes the next. */
const WRITE_BYTES = 4096;

/** What the transport relies on, whatever the user's options say. */
const FIXED: RedisOptions = {
  lazyConnect: false,
  enableReadyCheck: true,
  enableAutoPipelining: false,
  stringNumbers: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 100,
  retryStrategy: (tries) => Math.min(tries * 50, 1000),
};

/** Every connection of one session, BullMQ's own included, so that all of them end with it. */
export class Clients {
  closed = false;
  readonly #all: Redis[] = [];
  readonly #options: RedisOptions;

  constructor(options: RedisOptions) {
    this.#options = { ...options, ...FIXED };
  }

  open(overrides: RedisOptions): Redis {
    const client = new Client({ ...this.#options, ...overrides }, this);
    // With no listener, ioredis prints each error. Those who use the client report them.
    client.on('error', noop);
    this.#all.push(client);
    return client;
  }

  close(): void {
    this.closed = true;
    for (const client of this.#all) if (client.status !== 'end') client.disconnect();
  }

  /** A copy that is safe to show: ioredis attaches the command, which may be `AUTH`, to its errors. */
  withoutSecrets(error: unknown): Error {
    const { code, errors } = error as { code?: unknown; errors?: unknown[] };
    // A host with several addresses fails with an AggregateError that has no message.
    let message = messageOf(error) || messageOf(errors?.[0]);
    for (const secret of [this.#options.password, this.#options.sentinelPassword])
      if (secret) message = message.replaceAll(secret, '***');
    return Object.assign(new Error(message), code !== undefined && { code });
  }
}

class Client extends Redis {
  // Not a #private field: the base constructor calls `connect` before those exist.
  declare private readonly family: Clients | undefined;

  constructor(options: RedisOptions, family: Clients) {
    super({ ...options, replyMapping: 'legacy' });
    this.family = family;
  }

  /** BullMQ makes each worker's blocking connection this way. */
  override duplicate(overrides?: RedisOptions): Redis {
    return this.family!.open({ ...this.options, ...overrides });
  }

  /** BullMQ resets a connection that has gone silent, and may be doing so as the session closes. */
  override connect(): Promise<void> {
    return this.family?.closed
      ? Promise.reject(new Error('Connection is closed.'))
      : super.connect();
  }

  /** Commands of one turn share writes, which spares both ends most of their system calls. */
  override sendCommand(...args: Parameters<Redis['sendCommand']>): unknown {
    const { stream } = this;
    if (this.status !== 'ready') return super.sendCommand(...args);
    if (stream.writableLength >= WRITE_BYTES) stream.uncork();
    if (stream.writableCorked === 0) {
      stream.cork();
      process.nextTick(() => stream.uncork());
    }
    return super.sendCommand(...args);
  }

  override disconnect(reconnect = false): void {
    super.disconnect(reconnect);
    if (reconnect || this.status !== 'reconnecting') return;
    // Between two tries, ioredis 5 neither ends nor rejects its commands. Cutting a try short does both.
    super.connect().catch(noop);
    super.disconnect();
  }
}
