import type { Pulse } from '../../pulse/pulse';
import type { OutcomeWait, RoomWait } from './waits';

/** A pulse's id, or the pulse itself, so that no UUID is made until something reads it. */
export type PulseRef = Pulse | string;

/** What ties a send to others. */
export interface Ties {
  /** `undefined` if the pulse begins its own chain. */
  readonly correlation: PulseRef | undefined;
  readonly cause: PulseRef | undefined;
  /** The `sendAndWait` and `ask` calls that its deliveries count towards. */
  readonly waits: readonly OutcomeWait[] | undefined;
  /** Whether it is a log line, or comes of one. */
  readonly echo: boolean;
  readonly trace: Trace | undefined;
}

/** What a tracer attaches to a send. */
export interface Trace {
  /** Trace context as W3C headers, which a transport carries. */
  readonly headers: Readonly<Record<string, string>>;
}

/** Most sends have no ties, and share this. */
const UNTIED: Ties = {
  correlation: undefined,
  cause: undefined,
  waits: undefined,
  echo: false,
  trace: undefined,
};

/** One send of a pulse: what all its deliveries share. */
export class Envelope {
  ties = UNTIED;
  /** Its sender, while that waits for room. */
  sender: RoomWait | undefined = undefined;
  /** How many of its deliveries are queued beyond capacity. */
  overflows = 0;

  constructor(
    readonly pulse: Pulse,
    readonly priority: number,
  ) {}

  get correlation(): PulseRef {
    return this.ties.correlation ?? this.pulse;
  }

  get correlationId(): string {
    return idOf(this.correlation);
  }

  get causationId(): string | undefined {
    const { cause } = this.ties;
    return cause && idOf(cause);
  }

  /** Sets the ties that are given, and keeps the rest. */
  tie({
    correlation = this.ties.correlation,
    cause = this.ties.cause,
    waits = this.ties.waits,
    echo = this.ties.echo,
    trace = this.ties.trace,
  }: Partial<Ties>): this {
    this.ties = { correlation, cause, waits, echo, trace };
    return this;
  }

  /** The same send, for a replay: nobody waits on it. */
  copy(): Envelope {
    const { correlation, cause, echo, trace } = this.ties;
    const copy = new Envelope(this.pulse, this.priority);
    return copy.tie({ correlation, cause, echo, trace: trace && { headers: trace.headers } });
  }
}

function idOf(ref: PulseRef): string {
  return typeof ref === 'string' ? ref : ref.pulseId;
}
