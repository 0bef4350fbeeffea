import { typeOf } from '../../pulse/pulse';
import type { PulseRegistry } from '../../pulse/wire';
import type { OutgoingMessage, TransportSession } from '../contracts/transport';
import type { Envelope } from '../delivery/envelope';
import { transportMessageOf } from '../delivery/message';
import type { Activity } from '../queues/activity';
import type { Overflow } from '../queues/overflow';
import type { Targets } from './router';

/** One way to store a message. It gives the number of flows that have it. */
export type Store = (session: TransportSession, outgoing: OutgoingMessage) => Promise<number>;

export interface StoreListener {
  stored(flows: number): void;
  failed(error: unknown): void;
}

const send: Store = (session, outgoing) => session.send(outgoing);

/** Pulses on their way to the transport. Until it has them they are work in hand, and held. */
export class TransportSender {
  /** There from `start`, if the bus has need of its transport. */
  session: TransportSession | undefined = undefined;
  /** Each one's envelope, by the function that fails it. */
  readonly #inFlight = new Map<(error: unknown) => void, Envelope>();

  constructor(
    private readonly activity: Activity,
    private readonly overflow: Overflow,
    private readonly pulses: PulseRegistry,
  ) {}

  get inFlight(): Envelope[] {
    return [...this.#inFlight.values()];
  }

  /** Throws what `store` would fail with, if the pulse cannot be stored at all. */
  check(envelope: Envelope, targets: Targets): void {
    if (targets.isStored) this.session!.check(this.#outgoing(envelope, targets, 0).message);
  }

  store(
    envelope: Envelope,
    targets: Targets,
    delayMs: number,
    listener: StoreListener,
    store = send,
  ): void {
    const { activity, overflow } = this;
    const { chain } = envelope.metadata;
    const holdsChain = chain?.hold();
    const end = (tell: () => void): void => {
      if (!this.#inFlight.delete(fail)) return;
      overflow.release();
      tell();
      if (holdsChain) chain!.release();
      activity.end();
    };
    const fail = (error: unknown): void => end(() => listener.failed(error));
    this.#inFlight.set(fail, envelope);
    overflow.hold();
    activity.begin();
    new Promise<number>((resolve) =>
      resolve(store(this.session!, this.#outgoing(envelope, targets, delayMs))),
    ).then((flows) => end(() => listener.stored(flows)), fail);
  }

  shutDown(error: unknown): void {
    for (const fail of this.#inFlight.keys()) fail(error);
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
