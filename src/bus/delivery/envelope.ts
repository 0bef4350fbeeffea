import type { Pulse } from '../../pulse/pulse';
import type { DeadLetter } from '../contracts/dead-letter';
import { NO_BAGGAGE, type Baggage } from './baggage';
import type { Chain } from './chain';
import type { Delivery } from './delivery';

/** A pulse's id, or the pulse itself, so that no UUID is made until something reads it. */
export type PulseRef = Pulse | string;

/** What a send has besides its pulse and its priority. */
export interface Metadata {
  /** `undefined` if the pulse begins its own chain. */
  readonly correlation: PulseRef | undefined;
  readonly cause: PulseRef | undefined;
  readonly baggage: Baggage;
  readonly trace: Trace | undefined;
  /** The innermost `sendAndWait` that its deliveries count towards. */
  readonly chain: Chain | undefined;
  /** Those who follow the deliveries of this one send. */
  readonly listeners: readonly DeliveryListener[] | undefined;
  /** The signal of a send with `withdrawOnAbort`. */
  readonly withdrawOn: AbortSignal | undefined;
  /** What each recorder made of the pulse when it was sent. */
  readonly records: readonly { readonly recorder: object }[] | undefined;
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
  baggage: NO_BAGGAGE,
  trace: undefined,
  chain: undefined,
  listeners: undefined,
  withdrawOn: undefined,
  records: undefined,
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

  /** Sets the metadata that is given, and keeps the rest. */
  set({
    correlation = this.metadata.correlation,
    cause = this.metadata.cause,
    baggage = this.metadata.baggage,
    trace = this.metadata.trace,
    chain = this.metadata.chain,
    listeners = this.metadata.listeners,
    withdrawOn = this.metadata.withdrawOn,
    records = this.metadata.records,
  }: Partial<Metadata>): this {
    this.metadata = { correlation, cause, baggage, trace, chain, listeners, withdrawOn, records };
    return this;
  }

  listen(listener: DeliveryListener): void {
    this.set({ listeners: [...(this.metadata.listeners ?? []), listener] });
  }

  /** The same send, for a replay: nobody waits on it. */
  copy(): Envelope {
    const { correlation, cause, baggage, trace, records } = this.metadata;
    const copy = new Envelope(this.pulse, this.priority);
    return copy.set({
      correlation,
      cause,
      baggage,
      records,
      trace: trace && { headers: trace.headers },
    });
  }
}

function idOf(ref: PulseRef): string {
  return typeof ref === 'string' ? ref : ref.pulseId;
}
