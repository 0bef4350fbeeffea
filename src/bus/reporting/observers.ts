import type { Flow } from '../../pulse/flow';
import type { PulseType } from '../../pulse/pulse';
import type { DeadLetter } from '../contracts/dead-letter';
import type { FlowPlan } from '../contracts/flow-plan';
import type { ActionReport } from '../contracts/pulse-place';
import type { BusHealth } from '../contracts/stats';
import type { TransportSession } from '../contracts/transport';
import type { Attempt, Work } from '../delivery/attempt';
import type { Envelope } from '../delivery/envelope';
import type { SendCall } from '../delivery/send-call';

/** Follows a bus from the inside. Each method is called at once, in the async context of its event. */
export interface BusObserver {
  /** A call has been checked. It may yet be held, refused or rolled back. To throw refuses it. */
  sending?(call: SendCall): void;
  /** A flow's one instance has been built. The start waits for this, and fails if it rejects. */
  flowBuilt?(flow: Flow, plan: FlowPlan): Promise<void> | undefined;
  /** The transport has connected. The start waits for this, and fails if it rejects. */
  connected?(session: TransportSession): Promise<void> | undefined;
  /** The bus has stopped, or has failed to start. That call waits for this, and logs a rejection. */
  closing?(): Promise<void>;
  // None of the others may throw.
  /** The bus has taken a pulse. To return true says that someone has use for it: it is not unrouted. */
  accepted?(envelope: Envelope, delayMs: number): boolean | void;
  /** A pulse that was accepted before `start` is about to be routed. */
  released?(envelope: Envelope, delayMs: number): void;
  /** Must call `invoke` once, at once, and give what it gives. */
  aroundAttempt?(attempt: Attempt, invoke: () => unknown): unknown;
  /** Also for one that was cut short. One that began before the observer came has no duration. */
  attemptEnded?(attempt: Attempt, failed: boolean, result: unknown, durationMs?: number): void;
  /** `retried` are those pulses of a failed attempt that another is to follow. */
  retrying?(attempt: Attempt, retried: readonly Work[], error: unknown, delayMs: number): void;
  deadLettered?(letter: DeadLetter, envelope: Envelope | undefined): void;
  /** Pulses were cancelled, made due, replayed or discarded, or a flow was paused or resumed everywhere. */
  managed?(report: ActionReport): void;
  started?(): void;
  /** The app has begun to shut down, so whatever feeds the bus should end. It may come more than once. */
  shutdownBegun?(): void;
  /** `stop` has been called. */
  stopping?(): void;
  /** The bus has drained, and takes no more. */
  stopped?(): void;
  /** Adds its own figures and problems. */
  addHealth?(health: BusHealth): void;
  /** Whether the bus must connect to its transport, though it may have no durable flow. */
  readonly needsTransport?: boolean;
  /** Its node in the graph, if it sends pulses. */
  readonly source?: PulseSource;
}

export interface PulseSource {
  readonly kind: string;
  readonly name: string;
  readonly sends: ReadonlySet<PulseType>;
}

type Having<Event extends keyof BusObserver> = BusObserver & Required<Pick<BusObserver, Event>>;

/** The observers of one bus, listed by event, so that an event which nobody follows costs one check. */
export class Observers {
  sending: readonly Having<'sending'>[] = [];
  accepted: readonly Having<'accepted'>[] = [];
  aroundAttempt: readonly Having<'aroundAttempt'>[] = [];
  attemptEnded: readonly Having<'attemptEnded'>[] = [];
  all: readonly BusObserver[] = [];

  /** Gives the function that removes it. */
  add(observer: BusObserver): () => void {
    this.#set([...this.all, observer]);
    return () => this.#set(this.all.filter((other) => other !== observer));
  }

  #set(all: readonly BusObserver[]): void {
    const having = <Event extends keyof BusObserver>(event: Event): Having<Event>[] =>
      all.filter((observer): observer is Having<Event> => observer[event] !== undefined);
    this.all = all;
    this.sending = having('sending');
    this.accepted = having('accepted');
    this.aroundAttempt = having('aroundAttempt');
    this.attemptEnded = having('attemptEnded');
  }
}
