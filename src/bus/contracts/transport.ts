// The bus knows no broker. This is its interface for one.
import type { Logger } from 'pino';
import type { Pulse } from '../../pulse/pulse';
import type { PulseRegistry } from '../../pulse/wire';
import type { DeadLetter } from './dead-letter';

/** Carries the pulses of durable flows. `bullmqTransport` makes one. */
export interface Transport {
  /** Whether this process handles durable flows, or only sends to them. */
  readonly consumes: boolean;
  /** @internal Called by `start`, if a flow is durable. Leaves nothing open when it rejects. */
  connect(host: TransportHost): Promise<TransportSession>;
}

/** @internal What the bus gives to a transport. */
export interface TransportHost {
  readonly logger: Logger;
  /** The only classes that may be revived. */
  readonly pulses: PulseRegistry;
  readonly flows: readonly DurableFlow[];
}

/** @internal A pulse and what travels with it. */
export interface TransportMessage {
  readonly pulse: Pulse;
  readonly correlationId: string;
  readonly causationId?: string;
  readonly priority: number;
  /** Trace context, as W3C headers. */
  readonly headers?: Readonly<Record<string, string>>;
}

/** @internal A durable flow, as its transport sees it. */
export interface DurableFlow {
  readonly name: string;
  readonly concurrency: number;
  /** How many of its dead letters `list` gives, the newest. */
  readonly listLimit: number;
  /** Whether the flow, as this process has it, takes the pulse. Another release may have sent it. */
  handles(pulse: Pulse): boolean;
  /** Runs one attempt, with its middleware and timeout. Never rejects. */
  attempt(message: TransportMessage, attempt: number): Promise<AttemptOutcome>;
  /** Reports a dead letter that the transport keeps, and that did not come of an attempt. */
  reportDeadLetter(letter: DeadLetter): void;
}

/** @internal What is to become of a job. The bus has already counted and logged it. */
export type AttemptOutcome =
  | { readonly kind: 'handled' }
  | { readonly kind: 'retry'; readonly error: unknown; readonly delayMs: number }
  | { readonly kind: 'dead-letter'; readonly error: unknown }
  /** `stop` cut the attempt short, or it never began: it does not count, and another process runs it. */
  | { readonly kind: 'interrupted' };

/** @internal One bus's connection to a transport. Flows are given by name. */
export interface TransportSession {
  /** Resolves once the pulse is stored for all `flows`. Must settle within a deadline of its own. */
  send(message: TransportMessage, flows: readonly string[], delayMs: number): Promise<void>;
  /** Begins, or goes on, taking the flow's pulses in this process. Flows begin paused. */
  resume(flow: string): void;
  pause(flow: string): void;
  /** The last known backlog. */
  queued(flow: string): number;
  /** Resolves once no durable pulse is waiting, running or retrying, or once the session closes. */
  idle(): Promise<void>;
  listDeadLetters(): Promise<DeadLetter[]>;
  replay(which: (letter: DeadLetter) => boolean): Promise<number>;
  /** Records the outcomes given so far, then disconnects, within a deadline of its own. */
  close(): Promise<void>;
}
