import { invalidOption } from '../../core/options';
import type { GivenHeaders, PulseHeaders } from '../../pulse/flow-context';

/** For the names and values of one pulse's headers together. */
const MAX_HEADERS_LENGTH = 8192;

export const NO_HEADERS: PulseHeaders = Object.freeze({});

/**
 * Lays each set of headers over those before it. The result is frozen, since all the flows and
 * follow-ups of a pulse share it. Throws, naming `owner`, if it is over the limit.
 */
export function mergeHeaders(owner: string, ...sets: (GivenHeaders | undefined)[]): PulseHeaders {
  const merged = new Map<string, string>();
  for (const set of sets)
    for (const [name, value] of Object.entries(set ?? NO_HEADERS))
      if (value !== undefined) merged.set(name, value);
  let length = 0;
  for (const [name, value] of merged) length += name.length + value.length;
  if (length > MAX_HEADERS_LENGTH) {
    throw invalidOption(
      owner,
      `the names and values of "headers", with those that are inherited or captured, may have ${MAX_HEADERS_LENGTH} characters, but have ${length}. Put large values in the pulse.`,
    );
  }
  return merged.size === 0 ? NO_HEADERS : Object.freeze(Object.fromEntries(merged));
}

/** The headers that have the same value in both. */
export function commonHeaders(a: PulseHeaders, b: PulseHeaders): PulseHeaders {
  if (a === b || a === NO_HEADERS) return a;
  const common = Object.entries(a).filter(([name, value]) => b[name] === value);
  return common.length === 0 ? NO_HEADERS : Object.freeze(Object.fromEntries(common));
}

/** The `headers` field of a log line or a dead letter: those that `names` lists, if there are any. */
export function loggedHeaders(
  headers: PulseHeaders | undefined,
  names: readonly string[],
): { headers: PulseHeaders } | undefined {
  if (headers === undefined || names.length === 0) return undefined;
  const logged = Object.entries(headers).filter(([name]) => names.includes(name));
  return logged.length === 0 ? undefined : { headers: Object.fromEntries(logged) };
}
