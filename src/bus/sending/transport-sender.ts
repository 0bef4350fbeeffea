import { onAbort } from '../../core/abort';
import { deferred } from '../../core/promises';
import type { Bus } from '../bus';
import type { Call } from '../delivery/send-call';
import type { DurableLane } from '../lanes/durable-lane';
import { ECHO_HEADER } from '../echo';
import type { Envelope } from '../delivery/envelope';

/** Pulses on their way to the transport. Until it has them they are work in hand, and held. */
export class Outbox {
  /** Ends each one that is in flight. */
  readonly #inFlight = new Set<(error: unknown) => void>();

  constructor(private readonly bus: Bus) {}

  /** Stores the pulse for `lanes`, then goes on with `next`. Rejects if it was not stored. */
  store<T>(
    { envelope, delayMs, signal }: Call,
    lanes: readonly DurableLane[],
    next: () => T | Promise<T>,
  ): Promise<T> {
    const { promise, resolve, reject } = deferred<T>();
    // It may be stored all the same, and then the flows in memory get it too.
    const unsubscribe = signal && onAbort(signal, reject);
    const stored = (): void => {
      unsubscribe?.();
      new Promise<T>((go) => go(next())).then(resolve, reject);
    };
    this.#send(envelope, lanes, delayMs, stored, (error) => {
      unsubscribe?.();
      reject(error);
    });
    return promise;
  }

  /** For a pulse that is already accepted: if it is not stored, it becomes dead letters in memory. */
  forward(envelope: Envelope, lanes: readonly DurableLane[], delayMs: number): void {
    const { bus } = this;
    this.#send(envelope, lanes, delayMs, undefined, (error) => {
      for (const lane of lanes)
        bus.ledger.buryEnvelope(envelope, lane, bus.closed ? 'shutdown' : 'failed', error);
    });
  }

  shutDown(error: unknown): void {
    for (const fail of this.#inFlight) fail(error);
  }

  #send(
    envelope: Envelope,
    lanes: readonly DurableLane[],
    delayMs: number,
    onStored: (() => void) | undefined,
    onFailed: (error: unknown) => void,
  ): void {
    const { activity, overflow, session } = this.bus;
    const { pulse, correlationId, causationId, priority } = envelope;
    const { trace, echo, waits = [] } = envelope.ties;
    const end = (then: (() => void) | undefined): void => {
      if (!this.#inFlight.delete(fail)) return;
      overflow.release();
      then?.();
      for (const wait of waits) wait.release();
      activity.end();
    };
    const fail = (error: unknown): void => end(() => onFailed(error));
    this.#inFlight.add(fail);
    overflow.hold();
    activity.begin();
    for (const wait of waits) wait.hold();

    const headers = echo ? { ...trace?.headers, [ECHO_HEADER]: '1' } : trace?.headers;
    const message = { pulse, correlationId, causationId, priority, headers };
    const flows = lanes.map(({ plan }) => plan.name);
    new Promise((go) => go(session!.send(message, flows, delayMs))).then(() => end(onStored), fail);
  }
}
