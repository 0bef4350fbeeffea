// The bus knows no broker. This is its interface for one.
import type { Logger } from 'pino';
import type { Clock } from '../../core/clock';
import type { Pulse, PulseType } from '../../pulse/pulse';
import type { PulseRegistry } from '../../pulse/wire';
import type { DeadLetter } from './dead-letter';
import type { FlowPlan, Key } from './flow-plan';
import type { ActionReport, StoredPulses } from './pulse-place';

/** Carries the pulses of durable flows. `bullmqTransport` and `postgresTransport` make one. */
export interface Transport {
  /** Whether this process handles durable flows, or only sends to them. */
  readonly consumes: boolean;
  /**
   * @internal There if it can send in a transaction, and so run one key's pulses in order too.
   * `current` gives the caller's transaction, if any.
   */
  readonly transactions?: { readonly current?: () => unknown };
  /** @internal There if its time is not the system's. Schedules follow it. */
  readonly clock?: Clock;
  /** @internal Leaves nothing open when it rejects. */
  connect(host: TransportHost): Promise<TransportSession>;
}

/** @internal What the bus gives to a transport. */
export interface TransportHost {
  readonly logger: Logger;
  /** The only classes that may be revived. */
  readonly pulses: PulseRegistry;
  /** Empty in a service that only publishes, or only sends in transactions. */
  readonly flows: readonly DurableFlow[];
  readonly stuckAfterMs: number;
  /** The names of the headers that dead letters show. */
  readonly loggedHeaders?: readonly string[];
  /** Whether it only looks at and changes what is stored. It has no flows, and no process learns of it. */
  readonly onlyManages?: boolean;
  /** Logs what a `pulsebus` command did to one of its flows. */
  reportAction?(report: ActionReport): void;
  /** Whether the bus has work in hand that can move. */
  isBusy(): boolean;
  /** What `health()` says is wrong, for other processes to read. */
  problems(): readonly string[];
}

/** @internal A pulse and what is stored with it. */
export interface TransportMessage {
  readonly pulse: Pulse;
  readonly correlationId: string;
  readonly causationId?: string;
  readonly priority: number;
  /** Trace context, as W3C headers, and baggage. */
  readonly headers?: Readonly<Record<string, string>>;
  /** The headers that its sender gave, or that `propagate` captured. */
  readonly userHeaders?: Readonly<Record<string, string>>;
  readonly tag?: string;
  /** They are stored with it, and do not come back with it. */
  readonly riders?: readonly Rider[];
}

/** @internal A row that a feature keeps in a queue of its own, stored in the same write as a send. */
export interface Rider {
  readonly queue: string;
  /** JSON. The transport clears it once it is stored for good. */
  text: string | undefined;
  /** The transport sets it at the first try, so that another stores no second row. */
  duplicateId?: string;
}

/** @internal A message on its way to a transport. */
export interface OutgoingMessage {
  readonly message: TransportMessage;
  /** The durable flows of this bus that take it, each with the pulse's key if it has keys. */
  readonly targets: readonly { readonly flow: string; readonly key?: Key }[];
  /** Whether every flow that subscribes to its type's stored name gets it too, once. */
  readonly isPublished: boolean;
  readonly delayMs: number;
}

/** @internal A message that a transport has taken off a flow's queue. */
export interface IncomingMessage {
  readonly message: TransportMessage;
  /** The number of the attempt that it is due for, from 1. */
  readonly attempt: number;
  /** How often its flow has thrown `RetryLater` for it. */
  readonly postponed: number;
}

/** @internal A durable flow, as its transport sees it. */
export interface DurableFlow {
  readonly name: string;
  readonly plan: FlowPlan;
  /** The classes known to this process that the flow handles. */
  readonly types: readonly PulseType[];
  /** The stored names of the types that it takes from other services. Empty unless it subscribes. */
  readonly subscribesTo: readonly string[];
  /** For a flow that has a `key`. Throws if that does, or gives no key. */
  keyOf(pulse: Pulse): Key;
  /** The same for the `key` of its `rateLimit`. */
  rateKeyOf(pulse: Pulse): Key;
  /** Whether the flow, as this process has it, takes the pulse. Another release may have sent it. */
  handles(pulse: Pulse): boolean;
  /**
   * Runs one attempt, with its middleware and timeout, and gives an outcome for each message. Only
   * a flow with `batch` takes more than one. Never rejects.
   */
  attempt(messages: readonly IncomingMessage[], around?: InTransaction): Promise<Outcome[]>;
  /** Counts, logs and announces a dead letter, once the transport has it. */
  reportDeadLetter(letter: DeadLetter, message: TransportMessage | undefined): void;
  /** Aborts the attempt that has this message alone, if one is running. It is not retried. */
  cancel(message: IncomingMessage, reason: unknown): void;
}

/**
 * @internal Calls `work` in a new transaction, and commits. If it rejects, the attempt has failed.
 * It must roll back when `signal` aborts, since the attempt has then timed out or been cut short.
 * It calls `committing` before it commits, which stops the timeout: a commit cannot be taken back.
 */
export type InTransaction = (
  work: (transaction: unknown) => unknown,
  signal: AbortSignal,
  committing: () => void,
) => Promise<unknown>;

/** @internal What `InTransaction` rejects with when the attempt must not count: it is `interrupted`. */
export class AttemptInterrupted extends Error {}

/** @internal What is to become of one pulse after an attempt. */
export type Outcome =
  | { readonly kind: 'handled' }
  | { readonly kind: 'retry'; readonly error: unknown; readonly delayMs: number }
  /** Its flow threw `RetryLater`, so no attempt is counted. */
  | { readonly kind: 'postponed'; readonly delayMs: number }
  | { readonly kind: 'dead-letter'; readonly error: unknown }
  /** The attempt was cut short, or may not begin yet: the message goes back, with no attempt counted. */
  | { readonly kind: 'interrupted' };

/** @internal One bus's connection to a transport. Flows are given by name. */
export interface TransportSession {
  /** Where the broker is, for telemetry. */
  readonly server?: { readonly address: string; readonly port?: number };
  /** What is wrong at the moment, as sentences for `health()`. */
  readonly problems: readonly string[];
  /** How often a flow did not take a pulse that this bus sent, since it had had it. */
  readonly duplicates: number;
  readonly stored: StoredPulses;
  readonly transactions?: TransactionalSender;
  /** Throws what `send` would, if the message cannot be stored. */
  check(message: TransportMessage): void;
  /** Gives how many flows it was stored for. Must settle within a deadline of its own. */
  send(outgoing: OutgoingMessage): Promise<number>;
  /** Begins, or goes on, taking the flow's pulses in this process. Flows begin paused. */
  resume(flow: string): void;
  pause(flow: string): void;
  /** Whether `pauseEverywhere` holds the flow, as far as this process knows. */
  isPaused(flow: string): boolean;
  /** The last known backlog, and how long its oldest pulse has been due. */
  queueDepth(flow: string): { readonly queued: number; readonly oldestWaitingMs: number };
  /** Removes the subscription of a flow that is gone. Refuses while it has a backlog, unless `discard`. */
  retire(flow: string, discard: boolean): Promise<void>;
  /** Resolves once no durable pulse is waiting, running or retrying, or once the session closes. */
  idle(): Promise<void>;
  /** Records the outcomes given so far, then disconnects, within a deadline of its own. */
  close(): Promise<void>;
}

/** @internal Sends in the caller's database transaction. */
export interface TransactionalSender {
  /**
   * As `TransportSession.send`, but in `transaction`, and there may be no flow to store it for. If
   * the send resolves, `onEnd` is called in a later turn, once the transaction has ended, in the order
   * of the sends. Rejects with `INVALID_TRANSACTION` for a handle that is in no open transaction.
   */
  send(
    outgoing: OutgoingMessage,
    transaction: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<number>;
  /** Resolves once `onEnd` has been called for every transaction that ended before this call. */
  flush(): Promise<void>;
}
