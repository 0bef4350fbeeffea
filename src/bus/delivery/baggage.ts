// Baggage is data that a feature puts on a send. Follow-ups inherit it, and so does all code that runs
// because of the pulse: its attempts, and the hooks and log lines about it.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Logger } from 'pino';

/** A string key crosses a transport, if `carryInHeader` has named it. A symbol stays in the process. */
export type Baggage = Readonly<Record<string | symbol, unknown>>;

/** Most pulses have none, and share this. */
export const NO_BAGGAGE: Baggage = Object.freeze({});

const LOGGER_BAGGAGE = Symbol('pulsebus.baggage');
const headerNames = new Set<string>();
/** Keeps a pulse's baggage for a user's hook that awaits, such as `onDeadLetter`, since that is no attempt. */
const detached = new AsyncLocalStorage<Baggage>();
let explicit: Baggage | undefined;

export function carryInHeader(name: string): void {
  headerNames.add(name);
}

export function baggageHeadersOf(baggage: Baggage): Record<string, string> | undefined {
  const entries = Object.entries(baggage).filter(([name]) => headerNames.has(name));
  return entries.length > 0 ? (Object.fromEntries(entries) as Record<string, string>) : undefined;
}

export function baggageIn(headers: Readonly<Record<string, string>> | undefined): Baggage {
  return (headers && baggageHeadersOf(headers)) ?? NO_BAGGAGE;
}

export function mergeBaggage(a: Baggage, b: Baggage): Baggage {
  if (a === NO_BAGGAGE || a === b) return b;
  return b === NO_BAGGAGE ? a : { ...a, ...b };
}

/** The entries that both have. */
export function commonBaggage(a: Baggage, b: Baggage): Baggage {
  if (a === NO_BAGGAGE || a === b) return a;
  const keys = Reflect.ownKeys(a).filter((key) => a[key] === b[key]);
  return keys.length > 0 ? Object.fromEntries(keys.map((key) => [key, a[key]])) : NO_BAGGAGE;
}

/** Gives `work` this baggage until it returns, whatever its async context. `undefined` changes nothing. */
export function withBaggage<T>(baggage: Baggage | undefined, work: () => T): T {
  const outer = explicit;
  explicit = baggage ?? outer;
  try {
    return work();
  } finally {
    explicit = outer;
  }
}

/** Keeps `baggage` for `work` after its awaits. This uses async hooks, unless there is none. */
export function withLastingBaggage<T>(baggage: Baggage, work: () => T): T {
  return baggage === NO_BAGGAGE ? work() : detached.run(baggage, work);
}

/** The baggage of the innermost `withBaggage` on the stack. */
export function explicitBaggage(): Baggage | undefined {
  return explicit;
}

export function lastingBaggage(): Baggage {
  return detached.getStore() ?? NO_BAGGAGE;
}

/** The children of `logger` inherit it. */
export function attachBaggage(logger: Logger, baggage: Baggage): Logger {
  return Object.assign(logger, { [LOGGER_BAGGAGE]: baggage });
}

/** The baggage of the attempt that `logger` was made for, if it was. */
export function baggageOfLogger(logger: Logger | undefined): Baggage | undefined {
  return (logger as { [LOGGER_BAGGAGE]?: Baggage } | undefined)?.[LOGGER_BAGGAGE];
}
