import { channel, type Channel } from 'node:diagnostics_channel';
import type { Pulse } from '../../pulse/pulse';
import type { DeadLetter } from './dead-letter';

/** What the bus publishes on `node:diagnostics_channel`, by the channel's name. */
export interface BusEvents {
  /** A pulse was accepted. */
  'pulsebus:send': { pulse: Pulse; correlationId: string; causationId?: string; priority: number };
  /** An attempt ended. A batch gives one event for each of its pulses. */
  'pulsebus:handle': {
    pulse: Pulse;
    flow: string;
    attempt: number;
    correlationId: string;
    durationMs: number;
    failed: boolean;
    error?: unknown;
  };
  /** A failed attempt is to be followed by another, after `delayMs`. */
  'pulsebus:retry': {
    pulse: Pulse;
    flow: string;
    attempt: number;
    error: unknown;
    delayMs: number;
  };
  /** A delivery ended as a dead letter. */
  'pulsebus:dead-letter': DeadLetter;
  /** Under `debounce`, a later pulse took this one's place. */
  'pulsebus:superseded': { pulse: Pulse; flow: string };
  /** A flow's circuit breaker changed its state. */
  'pulsebus:circuit': { flow: string; circuit: 'closed' | 'open' | 'trial' };
  /** A rate limit or an open circuit keeps a flow's next attempt from beginning for `waitMs`. */
  'pulsebus:throttle': { flow: string; waitMs: number };
  /** A schedule's tick was due. It is `skipped` if the send of an earlier one still waits. */
  'pulsebus:schedule': { schedule: string; dueAt: Date; skipped: boolean };
}

interface EventChannel<Event> extends Channel {
  publish(event: Event): void;
}

/** @internal */
export function busChannel<Name extends keyof BusEvents>(
  name: Name,
): EventChannel<BusEvents[Name]> {
  return channel(name);
}
