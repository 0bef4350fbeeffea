import type { Pulse } from '../pulse/pulse';
import type { OutcomeWait, RoomWait } from './waits';

/** A pulse's id, or the pulse itself, so that no UUID is made until something reads it. */
export type PulseRef = Pulse | string;

/** One send of a pulse: what all its deliveries share. */
export class Envelope {
  /** The `sendAndWait` and `ask` calls that its deliveries count towards. */
  waits: readonly OutcomeWait[] | undefined = undefined;
  /** Its sender, while that waits for room. */
  sender: RoomWait | undefined = undefined;
  /** How many of its deliveries are queued beyond capacity. */
  overflows = 0;
  /** Whether it is a log line, or comes of one. */
  echo = false;
  /** Set by a tracer. */
  trace: Trace | undefined = undefined;

  constructor(
    readonly pulse: Pulse,
    readonly priority: number,
    readonly correlation: PulseRef,
    readonly cause: PulseRef | undefined,
  ) {}

  get correlationId(): string {
    return idOf(this.correlation);
  }

  get causationId(): string | undefined {
    return this.cause && idOf(this.cause);
  }

  /** The same send, for a replay: nobody waits on it. */
  copy(): Envelope {
    const copy = new Envelope(this.pulse, this.priority, this.correlation, this.cause);
    copy.trace = this.trace && { headers: this.trace.headers };
    copy.echo = this.echo;
    return copy;
  }
}

/** What a tracer attaches to a send. */
export interface Trace {
  /** Trace context as W3C headers, which a transport carries. */
  readonly headers: Readonly<Record<string, string>>;
}

function idOf(ref: PulseRef): string {
  return typeof ref === 'string' ? ref : ref.pulseId;
}
