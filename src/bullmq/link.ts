import type { Redis } from 'ioredis';
import type { Logger } from 'pino';
import { PulseBusError } from '../core/errors';
import type { Clients } from './clients';
import { addressOf } from './connection';
import type { Settings } from './options';

const REFUSED_LOGIN = /^(WRONGPASS|NOAUTH|ERR DB index)\b/;

interface Request {
  /** Whether it waits for the connection, rather than for a reply. */
  parked: boolean;
  readonly run: () => void;
  readonly fail: (cause: unknown) => void;
}

/** The connection for all that a caller waits on. Each request ends within `sendTimeoutMs`. */
export class Link {
  readonly client: Redis;
  readonly #clients: Clients;
  readonly #address: string;
  readonly #timeoutMs: number;
  readonly #requests = new Set<Request>();
  #answers = 0;
  /** Why the connection is down. */
  #fault: Error | undefined;

  constructor(clients: Clients, { redis, sendTimeoutMs }: Settings, logger: Logger) {
    this.#clients = clients;
    this.#address = addressOf(redis);
    this.#timeoutMs = sendTimeoutMs;
    // ioredis holds back no command, so a request that has failed is not sent later.
    this.client = clients.open({ enableOfflineQueue: false, maxRetriesPerRequest: 0 });
    this.client.on('error', (error) => this.#onError(error, logger));
    this.client.on('ready', () => this.#onReady(logger));
  }

  get isUp(): boolean {
    return this.client.status === 'ready' && this.client.stream.writable;
  }

  /**
   * Runs `work` once Redis is there, and again if the connection breaks under it, so it must be
   * safe to repeat. `what` completes "Could not …".
   */
  request<T>(what: string, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#requests.delete(request);
      };
      const succeed = (value: T): void => {
        this.#answers++;
        end();
        resolve(value);
      };
      const request: Request = {
        parked: false,
        run: () => {
          request.parked = !this.isUp;
          if (request.parked) return;
          work().then(succeed, (error) => (this.isUp ? request.fail(error) : request.run()));
        },
        fail: (cause) => {
          end();
          reject(this.#failure(what, cause));
        },
      };
      const answers = this.#answers;
      const timer = setTimeout(() => {
        request.fail(this.#silence());
        // A socket that has gone silent would otherwise pile up commands for as long as it stays so.
        if (this.isUp && this.#answers === answers) this.client.disconnect(true);
      }, this.#timeoutMs);
      this.#requests.add(request);
      if (this.#clients.closed) this.abandon();
      else request.run();
    });
  }

  /** Fails every request, as the session closes. */
  abandon(): void {
    for (const { fail } of this.#requests) fail(new Error('the bus has stopped'));
  }

  #onError(error: Error, logger: Logger): void {
    if (this.#clients.closed) return;
    const err = this.#clients.withoutSecrets(error);
    if (!this.#fault) logger.warn({ err, redis: this.#address }, 'Redis cannot be reached');
    this.#fault = err;
    // Waiting does not mend a wrong password or database.
    if (REFUSED_LOGIN.test(error.message)) for (const { fail } of this.#requests) fail(error);
  }

  #onReady(logger: Logger): void {
    if (this.#fault) logger.info({ redis: this.#address }, 'Redis can be reached again');
    this.#fault = undefined;
    for (const { parked, run } of this.#requests) if (parked) run();
  }

  #silence(): Error {
    const message = `timed out with no answer in ${this.#timeoutMs} ms (sendTimeoutMs)`;
    if (!this.#fault) return Object.assign(new Error(message), { code: 'ETIMEDOUT' });
    return Object.assign(new Error(`${this.#fault.message}, and ${message}`), this.#fault);
  }

  #failure(what: string, error: unknown): PulseBusError {
    const cause = this.#clients.withoutSecrets(error);
    const message = `Could not ${what}, with Redis at ${this.#address}: ${cause.message}`;
    return new PulseBusError('TRANSPORT_FAILED', message, { cause });
  }
}
