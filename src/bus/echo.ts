// An echo is whatever comes of a log line that became a pulse: its attempts, their follow-ups, and
// the lines written by or about them. Were such a line to become a pulse too, the bus would loop.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Logger } from 'pino';
import type { Pulse } from '../pulse/pulse';
import { enclosingAttempt } from './delivery/async-context';
import type { Envelope } from './delivery/envelope';

/** Marks the pulses that are log lines. */
export const LOG_LINE = Symbol('pulsebus.logLine');
/** Marks an echo while a transport carries it. */
export const ECHO_HEADER = 'pulsebus-echo';
const ECHO = Symbol('pulsebus.echo');

const hooks = new AsyncLocalStorage<boolean>();
let expected = false;
let stated: boolean | undefined;

/** Until this is called, no send pays for the checks. */
export function expectEchoes(): void {
  expected = true;
}

export function isLogLine(pulse: Pulse): boolean {
  return (pulse as { [LOG_LINE]?: true } | undefined)?.[LOG_LINE] === true;
}

/** Whether the calling code runs because of a log line. */
export function inEcho(): boolean {
  return stated ?? (enclosingAttempt()?.job.envelope.ties.echo || hooks.getStore() === true);
}

/** Whether the calling code is known, without async hooks, to work on a pulse. */
export function isStated(): boolean {
  return stated !== undefined;
}

export function isEchoSend(pulse: Pulse, parent: Envelope | undefined): boolean {
  return parent?.ties.echo === true || (expected && (isLogLine(pulse) || (!parent && inEcho())));
}

/** Says whether `work` is an echo, whatever the async context shows, until it returns. */
export function stating<T>(echo: boolean | undefined, work: () => T): T {
  const outer = stated;
  stated = echo ?? outer;
  try {
    return work();
  } finally {
    stated = outer;
  }
}

/** Keeps a hook that is called in an echo in it after its awaits, though it has no attempt. */
export function followingEcho(hook: () => unknown): unknown {
  return inEcho() ? hooks.run(true, hook) : hook();
}

/** The children of `logger` inherit the mark. */
export function markLogger(logger: Logger, echo: boolean): Logger {
  return Object.assign(logger, { [ECHO]: echo });
}

/** Whether `logger` belongs to an echo, or `undefined` if it belongs to no attempt. */
export function markOf(logger: Logger | undefined): boolean | undefined {
  return (logger as { [ECHO]?: boolean } | undefined)?.[ECHO];
}
