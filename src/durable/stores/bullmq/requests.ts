import type { Redis } from 'ioredis';
import { PulseBusError } from '../../../core/errors';
import type { LevelledLog } from '../../../core/log/safe-log';
import type { Clients } from './clients';
import { addressOf } from './connection';
import type { Settings } from './options';

const REFUSED_LOGIN = /^(WRONGPASS|NOAUTH|ERR DB index)\b/;

/** What the work of a request shares with it. */
export interface Progress {
  hasEnded: boolean;
  /** What to blame if it times out, though Redis answers. */
  obstacle?: string;
}

interface Request extends Progress {
  /** Whether it waits for the connection, rather than for a reply. */
  parked: boolean;
  readonly run: () => void;
  readonly fail: (cause: unknown) => void;
}

/** The connection for all that a caller waits on. Each request ends within `sendTimeoutMs`. */
export class Requests {
  readonly client: Redis;
  readonly #clients: Clients;
  readonly #log: LevelledLog;
  readonly #address: string;
  readonly #timeoutMs: number;
  readonly #open = new Set<Request>();
  /** Why Redis cannot be used, until a request succeeds again. */
  #fault: Error | undefined;

  constructor(clients: Clients, { redis, sendTimeoutMs }: Settings, log: LevelledLog) {
    this.#clients = clients;
    this.#log = log;
    this.#address = addressOf(redis);
    this.#timeoutMs = sendTimeoutMs;
    // ioredis holds back no command, so a request that has failed is not sent later.
    this.client = clients.open({ enableOfflineQueue: false, maxRetriesPerRequest: 0 });
    this.client.on('error', (error) => this.#onError(error));
    this.client.on('ready', () => {
      for (const { parked, run } of this.#open) if (parked) run();
    });
  }

  get isUp(): boolean {
    return this.client.status === 'ready' && this.client.stream.writable;
  }

  get problem(): string | undefined {
    if (!this.#fault && this.isUp) return undefined;
    return `Redis at ${this.#address} cannot be reached: ${this.#fault?.message ?? 'the connection has closed'}`;
  }

  /**
   * Runs `work` once Redis is there, and again if the connection breaks under it, so it must be
   * safe to repeat. `what` completes "Could not …".
   */
  run<T>(what: string, work: () => Promise<T>): Promise<T> {
    return this.runWithin(this.#timeoutMs, work).catch((cause: unknown) => {
      throw this.failure(what, cause);
    });
  }

  /** As `run`, but it rejects with the bare cause, which must go through `failure` to be shown. */
  runWithin<T>(timeoutMs: number, work: (progress: Progress) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const end = (): void => {
        clearTimeout(timer);
        request.hasEnded = true;
        this.#open.delete(request);
      };
      const succeed = (value: T): void => {
        if (this.#fault && this.isUp) this.#recover();
        end();
        resolve(value);
      };
      const request: Request = {
        hasEnded: false,
        parked: false,
        run: () => {
          request.parked = !this.isUp;
          if (request.parked || request.hasEnded) return;
          work(request).then(succeed, (error) => (this.isUp ? request.fail(error) : request.run()));
        },
        fail: (cause) => {
          end();
          reject(cause);
        },
      };
      const timeOut = (): void => request.fail(this.timeout(request.obstacle));
      const dueAt = performance.now() + timeoutMs;
      // A late timer means that this process was busy, and has had no chance to read the reply.
      let timer = setTimeout(() => {
        const lateMs = Math.max(performance.now() - dueAt, 1);
        timer = setTimeout(timeOut, Math.min(lateMs, this.#timeoutMs));
      }, timeoutMs);
      this.#open.add(request);
      if (this.#clients.closed) this.abandon();
      else request.run();
    });
  }

  /** Fails every request, as the session closes. */
  abandon(): void {
    for (const { fail } of this.#open) fail(new Error('the bus has stopped'));
  }

  /** The cause of a request that ran out of time. */
  timeout(obstacle?: string): Error {
    const reason = this.#fault?.message ?? obstacle;
    const message = `timed out with no answer in ${this.#timeoutMs} ms (sendTimeoutMs)`;
    const error = new Error(reason ? `${reason}, and ${message}` : message);
    return Object.assign(error, { code: 'ETIMEDOUT' }, this.#fault);
  }

  failure(what: string, error: unknown): PulseBusError {
    const cause = this.#clients.withoutSecrets(error);
    const message = `Could not ${what}, with Redis at ${this.#address}: ${cause.message}`;
    return new PulseBusError('TRANSPORT_FAILED', message, { cause });
  }

  #onError(error: Error): void {
    if (this.#clients.closed) return;
    const err = this.#clients.withoutSecrets(error);
    if (!this.#fault) this.#log.warn({ err, redis: this.#address }, 'Redis cannot be reached');
    this.#fault = err;
    // Waiting does not mend a wrong password or database.
    if (REFUSED_LOGIN.test(error.message)) for (const { fail } of this.#open) fail(error);
  }

  #recover(): void {
    this.#fault = undefined;
    this.#log.info({ redis: this.#address }, 'Redis can be reached again');
  }
}
