import { Redis, type RedisOptions } from 'ioredis';
import { messageOf } from '../../../core/describe';
import { noop } from '../../../core/promises';
import { runningWhenFull } from './internals';

/** Small, so that Redis works on one write while this process makes the next. */
const WRITE_BYTES = 4096;
/** Stands in for `INFO` where an ACL forbids it. Only Redis 6 and later have ACLs. */
const ASSUMED_INFO = 'redis_version:6.2.0\r\n';
const EVICTION_POLICY = /^maxmemory_policy:(.*)\r\n/m;

/** What a client needs of the session that opened it. */
export interface ClientOwner {
  readonly closed: boolean;
  open(options: RedisOptions): Client;
  onEvictionPolicy(policy: string): void;
}

/** One connection. Its overrides adapt what BullMQ and ioredis do with it. */
export class Client extends Redis {
  /** Whether BullMQ waits on it for jobs, so that silence is normal. */
  isBlocking = false;
  // Not a #private field: the base constructor calls `connect` before those exist.
  declare private readonly owner: ClientOwner | undefined;

  constructor(options: RedisOptions, owner: ClientOwner) {
    super({ ...options, replyMapping: 'legacy' });
    this.owner = owner;
  }

  /** BullMQ makes each worker's blocking connection this way. */
  override duplicate(overrides?: RedisOptions): Redis {
    const client = this.owner!.open({ ...this.options, ...overrides });
    client.isBlocking = true;
    return client;
  }

  /** BullMQ resets a connection that has gone silent, and may be doing so as the session closes. */
  override connect(): Promise<void> {
    return this.owner?.closed
      ? Promise.reject(new Error('Connection is closed.'))
      : super.connect();
  }

  override defineCommand(...[name, definition]: Parameters<Redis['defineCommand']>): void {
    super.defineCommand(name, { ...definition, lua: runningWhenFull(name, definition.lua) });
  }

  /**
   * Both libraries ask for `INFO` as they connect. Where it is forbidden BullMQ would fail, and both
   * would write their warnings to the console, past the bus's logger.
   */
  override info(...args: unknown[]): Promise<string> {
    const reply = super.info().then(
      (text) => {
        const policy = EVICTION_POLICY.exec(text)?.[1];
        if (policy) this.owner!.onEvictionPolicy(policy);
        return text.replace(EVICTION_POLICY, '');
      },
      (error: unknown) => {
        if (/NOPERM|unknown command/.test(messageOf(error))) return ASSUMED_INFO;
        throw error;
      },
    );
    const callback = args.at(-1) as (error: unknown, text?: string) => void;
    if (typeof callback === 'function') reply.then((text) => callback(null, text), callback);
    return reply;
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
