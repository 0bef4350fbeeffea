import { typeOf } from '../../pulse/pulse';
import type { PulseRegistry } from '../../pulse/wire';
import type { OutgoingMessage, TransportSession } from '../contracts/transport';
import type { Envelope } from '../delivery/envelope';
import { transportMessageOf } from '../delivery/message';
import type { HeldSends } from './held-sends';
import type { Targets } from './router';

export interface StoreListener {
  /** `delayMs` is what is left of the send's delay. */
  stored(flows: number, delayMs: number): void;
  failed(error: unknown): void;
}

/** A sender's open transaction. `onEnd` is called only after `stored`. */
export interface SendersTransaction {
  readonly handle: unknown;
  readonly onEnd: (committed: boolean) => void;
}

/** Gives pulses to the transport, and holds each until the transport has answered. */
export class TransportSender {
  /** There from `start`, if the bus uses its transport. */
  session: TransportSession | undefined = undefined;

  constructor(
    private readonly held: HeldSends,
    private readonly pulses: PulseRegistry,
  ) {}

  /** Throws what `store` would fail with, if the pulse cannot be stored at all. */
  check(envelope: Envelope, targets: Targets): void {
    if (targets.isStored) this.session!.check(this.#outgoing(envelope, targets, 0).message);
  }

  /** The transport is called before this returns, so that a synchronous transaction gets its row. */
  store(
    envelope: Envelope,
    targets: Targets,
    delayMs: number,
    listener: StoreListener,
    transaction?: SendersTransaction,
  ): void {
    const { held } = this;
    const send = held.hold('transport', envelope, delayMs, (_, error) => listener.failed(error));
    new Promise<number>((resolve) =>
      resolve(this.#send(this.#outgoing(envelope, targets, delayMs), transaction)),
    ).then(
      (flows) => held.release(send, (leftMs) => listener.stored(flows, leftMs)),
      (error) => held.release(send, () => listener.failed(error)),
    );
  }

  #send(outgoing: OutgoingMessage, transaction: SendersTransaction | undefined): Promise<number> {
    const session = this.session!;
    return transaction
      ? session.transactions!.send(outgoing, transaction.handle, transaction.onEnd)
      : session.send(outgoing);
  }

  #outgoing(envelope: Envelope, targets: Targets, delayMs: number): OutgoingMessage {
    const { pulse } = envelope;
    const { isPublished, durable } = targets;
    // A subclass of a published class is revived by its subscribers, so no flow here need name it.
    if (isPublished && !this.pulses.has(typeOf(pulse))) this.pulses.add(typeOf(pulse));
    return {
      message: transportMessageOf(envelope),
      targets: durable.map((lane) => ({
        flow: lane.name,
        key: lane.plan.key && lane.keyOf(pulse),
      })),
      isPublished,
      delayMs,
    };
  }
}
