import type { PulseHeaders } from '../../pulse/flow-context';
import type { Pulse } from '../../pulse/pulse';
import type { DeadLetter } from '../contracts/dead-letter';
import { NO_BAGGAGE, type Baggage } from './baggage';
import type { Chain } from './chain';
import type { Delivery } from './delivery';
import { NO_HEADERS } from './headers';

/** A pulse's id, or the pulse itself, so that no UUID is made until something reads it. */
export type PulseRef = Pulse | string;

/** What a send has besides its pulse and its priority. */
export interface Metadata {
  /** `undefined` if the pulse begins its own chain. */
  readonly correlation: PulseRef | undefined;
  readonly cause: PulseRef | undefined;
  readonly headers: PulseHeaders;
  readonly tag: string | undefined;
  readonly baggage: Baggage;
  readonly trace: Trace | undefined;
  /** The innermost `sendAndWait` that its deliveries count towards. */
  readonly chain: Chain | undefined;
  /** Those who follow the deliveries of this one send. */
  readonly listeners: readonly DeliveryListener[] | undefined;
  /** The signal of a send with `withdrawOnAbort`. */
  readonly withdrawOn: AbortSignal | undefined;
  /** The latest of what has been attached to this one send. A replay keeps it, and no follow-up inherits it. */
  readonly attachment: Attachment | undefined;
}

interface Attachment {
  readonly owner: object;
  readonly value: unknown;
  readonly previous: Attachment | undefined;
}

/** What a tracer attaches to a send. */
export interface Trace {
  /** Trace context as W3C headers, which a transport carries. */
  readonly headers: Readonly<Record<string, string>>;
}

export interface DeliveryListener {
  /** `value` is the flow's result, unless there is a `letter`. */
  ended(delivery: Delivery, value: unknown, letter: DeadLetter | undefined): void;
}

/** Most sends have none, and share this. */
export const NO_METADATA: Metadata = {
  correlation: undefined,
  cause: undefined,
  headers: NO_HEADERS,
  tag: undefined,
  baggage: NO_BAGGAGE,
  trace: undefined,
  chain: undefined,
  listeners: undefined,
  withdrawOn: undefined,
  attachment: undefined,
};

/** One send of a pulse: what all its deliveries share. */
export class Envelope {
  metadata = NO_METADATA;
  /** Its sender, while that waits for room. */
  sender: { release(delivery: Delivery): void } | undefined = undefined;
  /** How many of its deliveries are queued beyond capacity. */
  overflows = 0;
  /** When it first had to wait in a queue, by `performance.now()`, or -1. */
  queuedAt = -1;

  constructor(
    readonly pulse: Pulse,
    readonly priority: number,
  ) {}

  get correlation(): PulseRef {
    return this.metadata.correlation ?? this.pulse;
  }

  get correlationId(): string {
    return idOf(this.correlation);
  }

  get causationId(): string | undefined {
    const { cause } = this.metadata;
    return cause && idOf(cause);
  }

  get headers(): PulseHeaders {
    return this.metadata.headers;
  }

  /** Sets the metadata that is given, and keeps the rest. */
  set({
    correlation = this.metadata.correlation,
    cause = this.metadata.cause,
    headers = this.metadata.headers,
    tag = this.metadata.tag,
    baggage = this.metadata.baggage,
    trace = this.metadata.trace,
    chain = this.metadata.chain,
    listeners = this.metadata.listeners,
    withdrawOn = this.metadata.withdrawOn,
    attachment = this.metadata.attachment,
  }: Partial<Metadata>): this {
    this.metadata = {
      correlation,
      cause,
      headers,
      tag,
      baggage,
      trace,
      chain,
      listeners,
      withdrawOn,
      attachment,
    };
    return this;
  }

  listen(listener: DeliveryListener): void {
    this.set({ listeners: [...(this.metadata.listeners ?? []), listener] });
  }

  /** Keeps `value` with this send, for `owner` to find again. */
  attach(owner: object, value: unknown): this {
    return this.set({ attachment: { owner, value, previous: this.metadata.attachment } });
  }

  attachmentOf(owner: object): unknown {
    let { attachment } = this.metadata;
    while (attachment && attachment.owner !== owner) attachment = attachment.previous;
    return attachment?.value;
  }

  /** The same send, for a replay: nobody waits on it. */
  copy(pulse = this.pulse): Envelope {
    const { correlation, cause, headers, tag, baggage, trace, attachment } = this.metadata;
    const copy = new Envelope(pulse, this.priority);
    return copy.set({
      correlation,
      cause,
      headers,
      tag,
      baggage,
      attachment,
      trace: trace && { headers: trace.headers },
    });
  }
}

function idOf(ref: PulseRef): string {
  return typeof ref === 'string' ? ref : ref.pulseId;
}
