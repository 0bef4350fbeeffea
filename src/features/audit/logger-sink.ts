import type { Logger } from 'pino';
import { runIn } from '../../bus/delivery/async-context';
import { withBaggage } from '../../bus/delivery/baggage';
import { messageOf } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import {
  askToFlush,
  backlogOf,
  destinationsOf,
  isFinished,
  pause,
} from '../../core/log/log-backlog';
import type { Destination } from '../../core/log/log-backlog';
import { noop } from '../../core/promises';
import type { Log } from '../../core/log/safe-log';
import type { Entry, Line } from './entry';
import type { Sink } from './sink';
import { drainTransport } from './pino-transport';

const INFO = 30;
const RETRY_MS = 100;

/** Writes lines through a pino logger, and follows its destinations until they have written them. */
export class LoggerSink implements Sink {
  readonly label = 'to a logger';
  readonly #logger: Logger;
  readonly #destinations: readonly Destination[];
  readonly #isOff: boolean;
  /** What a destination last reported, until it has written again. */
  #error: Error | undefined;
  #isClosed = false;
  // With no listener, a destination's error would end the process.
  readonly #onError = (error: NodeJS.ErrnoException): void => {
    if (error.code === 'EPIPE') return;
    const isNew = !this.#error;
    this.#error = error;
    if (isNew) this.log.error({ problem: this.problem }, "The audit trail's logger cannot write");
  };

  constructor(
    logger: Logger,
    private readonly log: Log,
  ) {
    this.#logger = atInfo(logger);
    this.#destinations = destinationsOf(logger, INFO);
    this.#isOff = this.#destinations.length === 0 && destinationsOf(logger).length > 0;
    for (const destination of this.#destinations) destination.on?.('error', this.#onError);
  }

  get problem(): string | undefined {
    if (this.#error) return messageOf(this.#error);
    if (this.isBroken) return 'its destination has been closed';
    return this.#isOff || !this.#logger.isLevelEnabled('info')
      ? 'the logger is silent, or none of its streams takes level info. Give the trail a "file", or a "logger" of its own'
      : undefined;
  }

  get isBroken(): boolean {
    const destinations = this.#destinations;
    return destinations.some(isFinished) && (!!this.#error || destinations.every(isFinished));
  }

  async write(entries: readonly Entry[]): Promise<number> {
    if (!this.isBroken) for (const entry of entries) this.#log(entry);
    if (await this.#written()) return entries.length;
    const message = `The audit line may not have been written: ${this.problem ?? 'the bus has stopped'}`;
    const error = new PulseBusError('AUDIT_FAILED', message, { cause: this.#error });
    for (const entry of entries) entry.fail(error);
    return entries.length;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#destinations.map(drainTransport));
    for (const destination of this.#destinations) {
      if (!this.#error) destination.off?.('error', this.#onError);
      // At exit pino would retry a full disk for ever.
      else if (destination._len) destination.flushSync = noop;
    }
  }

  #log(entry: Entry): void {
    try {
      runIn(entry.context, () =>
        withBaggage(entry.baggage, () => logLine(this.#logger, entry.fields!)),
      );
    } catch (error) {
      // A serializer that throws for this line would do so at each retry, and hold up all others.
      entry.fail(error);
    }
  }

  /** Waits for what the destinations hold now. Others may write to them too, so they may never be empty. */
  async #written(): Promise<boolean> {
    const destinations = this.#destinations;
    let owed = destinations.map(backlogOf);
    let before = owed;
    while (!this.isBroken && !this.#isClosed) {
      const hasAnswered = await askToFlush(destinations.filter(isWorthFlushing));
      const now = destinations.map(backlogOf);
      owed = owed.map((left, at) => Math.min(now[at]!, left - Math.max(0, before[at]! - now[at]!)));
      before = now;
      for (const { errored } of destinations) if (errored) this.#onError(errored);
      if (this.isBroken) break;
      if (hasAnswered && owed.every((left) => left <= 0)) {
        this.#error = undefined;
        return true;
      }
      await pause(this.#error ? RETRY_MS : 1);
      if (this.#error) destinations.forEach(retry);
    }
    return false;
  }
}

/** The trail is no diagnostic, so only `silent` turns it off, and no other level does. */
export function atInfo(logger: Logger): Logger {
  const keepsLevel = logger.isLevelEnabled('info') || logger.level === 'silent';
  return keepsLevel ? logger : logger.child({}, { level: 'info' });
}

export function logLine(logger: Logger, { msg, ...fields }: Line['fields']): void {
  logger.info(fields, msg);
}

/** A transport's flush can take a second and does not prove a write, so it only serves as backpressure. */
function isWorthFlushing({ worker, writableNeedDrain }: Destination): boolean {
  return !worker || writableNeedDrain === true;
}

/** After an error, pino's file destination keeps its bytes until the next write. */
function retry(destination: Destination): void {
  if (destination._len && !isFinished(destination)) destination.write?.('');
}
