import type { RedisOptions } from 'ioredis';
import { messageOf } from '../../../core/describe';
import { noop } from '../../../core/promises';
import type { Log } from '../../../core/log/safe-log';
import type { Fault } from '../../store/store';
import { Client, type ClientOwner } from './client';
import type { Settings } from './options';

const CHECK_MS = 1000;
const MIN_SILENCE_MS = 2000;
/** Replies from a server that is no longer, or not yet, the master to use. */
const WRONG_SERVER = /READONLY|^LOADING|^MASTERDOWN|^UNBLOCKED|WAIT cannot be used with/;
/** Replies from a server that is running another client's long script, or has lost its replicas. */
const PASSING = /^BUSY |^NOREPLICAS/;

/** What the transport relies on, whatever the user's options say. */
const FIXED: RedisOptions = {
  lazyConnect: false,
  enableReadyCheck: true,
  enableAutoPipelining: false,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  stringNumbers: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 100,
  failoverDetector: true,
  retryStrategy: (tries) => Math.min(tries * 50, 1000),
};

/** For how many checks a connection has read nothing. */
interface Silence {
  stream?: unknown;
  bytesRead?: number;
  checks: number;
}

/** Every connection of one store. It replaces those that go silent. */
export class Clients implements ClientOwner {
  readonly #all = new Map<Client, Silence>();
  readonly #options: RedisOptions;
  readonly #silenceMs: number;
  readonly #log: Log;
  readonly #timer = setInterval(() => this.#check(), CHECK_MS).unref();
  #evictionPolicy = 'noeviction';

  constructor({ redis, sendTimeoutMs }: Settings, log: Log) {
    const sentinelCommandTimeout = redis.sentinelCommandTimeout ?? MIN_SILENCE_MS;
    this.#options = { ...redis, ...FIXED, sentinelCommandTimeout };
    this.#silenceMs = Math.max(sendTimeoutMs, MIN_SILENCE_MS);
    this.#log = log;
  }

  /** A client that meets the wrong server connects again. */
  open(): Client {
    const reconnectOnError: RedisOptions['reconnectOnError'] = (error) => {
      if (!WRONG_SERVER.test(error.message) && !this.#options.reconnectOnError?.(error))
        return false;
      client.emit('error', error);
      return true;
    };
    const client: Client = new Client({ ...this.#options, reconnectOnError }, this);
    // With no listener, ioredis prints each error. Those who use the client report them.
    client.on('error', noop);
    this.#all.set(client, { checks: 0 });
    return client;
  }

  close(): void {
    clearInterval(this.#timer);
    for (const client of this.#all.keys()) if (client.status !== 'end') client.disconnect();
  }

  onEvictionPolicy(policy: string): void {
    if (policy === this.#evictionPolicy) return;
    this.#evictionPolicy = policy;
    if (policy === 'noeviction') return;
    this.#log.warn(
      { policy },
      'Redis evicts keys when its memory is full, which can lose accepted pulses. Set its maxmemory-policy to noeviction',
    );
  }

  /** An error that Redis did not send is one of the connection. */
  faultOf(error: unknown): Fault {
    const cause = this.#withoutSecrets(error);
    const isReply = (error as Partial<Error>).name === 'ReplyError';
    const isAway = !isReply || WRONG_SERVER.test(cause.message) || PASSING.test(cause.message);
    return { kind: isAway ? 'away' : 'refused', cause };
  }

  /** A copy that is safe to show: ioredis attaches the command, with its arguments, to its errors. */
  #withoutSecrets(error: unknown): Error {
    const { code, errors } = error as { code?: unknown; errors?: unknown[] };
    // A host with several addresses fails with an AggregateError that has no message.
    let message = messageOf(error) || messageOf(errors?.[0]);
    message = message.replace(/, with args beginning with:[^]*/, '');
    for (const secret of [this.#options.password, this.#options.sentinelPassword])
      if (secret) message = message.replaceAll(secret, '***');
    return Object.assign(new Error(message), code !== undefined && { code });
  }

  /** It counts checks rather than time, so that a blocked event loop does not pass for silence. */
  #check(): void {
    for (const [client, silence] of this.#all) {
      const { status, stream } = client;
      const canPing = status === 'ready';
      const isSame = stream === silence.stream && stream?.bytesRead === silence.bytesRead;
      const checks = isSame && (canPing || status === 'connect') ? silence.checks + 1 : 0;
      Object.assign(silence, { stream, bytesRead: stream?.bytesRead, checks });
      if (checks === 1 && canPing) client.ping().catch(noop);
      if ((checks - 1) * CHECK_MS >= this.#silenceMs) return this.#reconnectAll();
    }
  }

  /** A new connection finds the new master, through the sentinels or the same address. */
  #reconnectAll(): void {
    const message = `the connection was silent for ${this.#silenceMs} ms`;
    for (const { status, stream } of this.#all.keys()) {
      if (status === 'ready' || status === 'connect')
        stream.destroy(Object.assign(new Error(message), { code: 'ETIMEDOUT' }));
    }
  }
}
