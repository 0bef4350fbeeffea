import { rule, type Rule } from '../../core/options';

// Not pino's `redact`: on a child logger, that replaces the redaction of the user's own logger.

const SEGMENT = /(?:^|\.)([^.[\]]+)|\[(?:"([^"]*)"|'([^']*)'|(\d+|\*))\]/gy;

/** The steps of a path in pino's syntax, or `undefined` if it is not one. */
function parse(path: string): string[] | undefined {
  const matches = [...path.matchAll(SEGMENT)];
  if (path === '' || matches.map(([text]) => text).join('') !== path) return undefined;
  return matches.map(([, ...names]) => names.find((name) => name !== undefined)!);
}

export const aPath: Rule = rule(
  `a path such as 'card.number', 'items[*].token' or '["x-key"]'`,
  (value) => typeof value === 'string' && parse(value) !== undefined,
);

/** A function that overwrites, in plain data, what lies at each of `paths`. */
export function redactor(paths: readonly string[]): (data: unknown) => void {
  const parsed = paths.map((path) => parse(path)!);
  return (data) => parsed.forEach((steps) => redact(data, steps));
}

function redact(data: unknown, [step, ...rest]: readonly string[]): void {
  if (typeof data !== 'object' || data === null) return;
  const record = data as Record<string, unknown>;
  for (const name of step === '*' ? Object.keys(record) : [step!]) {
    if (!Object.hasOwn(record, name) || (Array.isArray(data) && name === 'length')) continue;
    if (rest.length > 0) redact(record[name], rest);
    else record[name] = '[Redacted]';
  }
}
