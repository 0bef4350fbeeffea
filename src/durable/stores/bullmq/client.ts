import { Redis, type RedisOptions } from 'ioredis';
import { messageOf } from '../../../core/describe';
import { noop } from '../../../core/promises';

/** Small, so that Redis works on one write while this process makes the next. */
const WRITE_BYTES = 4096;
/** Stands in for `INFO` where an ACL forbids it. Only Redis 6 and later have ACLs. */
const ASSUMED_INFO = 'redis_version:6.2.0\r\n';
const EVICTION_POLICY = /^maxmemory_policy:(.*)\r\n/m;

/** What a client needs of the store that opened it. */
export interface ClientOwner {
  onEvictionPolicy(policy: string): void;
}

/** One connection. Its overrides adapt what BullMQ and ioredis do with it. */
export class Client extends Redis {
  constructor(
    options: RedisOptions,
    private readonly owner: ClientOwner,
  ) {
    super({ ...options, replyMapping: 'legacy' });
  }

  /**
   * Both libraries ask for `INFO` as they connect. Where it is forbidden BullMQ would fail, and both
   * would write their warnings to the console, past the bus's logger.
   */
  override info(...args: unknown[]): Promise<string> {
    const reply = super.info().then(
      (text) => {
        const policy = EVICTION_POLICY.exec(text)?.[1];
        if (policy) this.owner.onEvictionPolicy(policy);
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
