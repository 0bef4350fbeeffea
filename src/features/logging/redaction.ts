import { rule, type Rule } from '../../core/options';
import { TRUNCATED } from './loggable';

// Not pino's `redact`: on a child logger, that replaces the redaction of the user's own logger.

const REDACTED = '[Redacted]';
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
  return (data) => parsed.forEach((steps) => redact(data, steps, []));
}

/** Adds each value that it overwrites to `secrets`. */
function redact(data: unknown, [step, ...rest]: readonly string[], secrets: unknown[]): void {
  if (typeof data !== 'object' || data === null) return;
  const record = data as Record<string, unknown>;
  const { message } = record;
  const earlier = secrets.length;
  for (const name of step === '*' ? Object.keys(record) : [step!]) {
    if (!Object.hasOwn(record, name) || (Array.isArray(data) && name === 'length')) continue;
    if (rest.length > 0) redact(record[name], rest, secrets);
    else {
      secrets.push(record[name]);
      record[name] = REDACTED;
    }
  }
  if (typeof record.stack === 'string' && typeof message === 'string')
    hideQuotes(record as CopiedError, message, secrets.slice(earlier).flatMap(textsIn));
}

type CopiedError = Record<'message' | 'stack', string>;

/** An error's stack repeats its message, and either may quote the error's fields or its cause. */
function hideQuotes(error: CopiedError, message: string, secrets: readonly string[]): void {
  const quotes = (text: string): boolean => secrets.some((secret) => text.includes(secret));
  if (quotes(message)) error.message = REDACTED;
  else if (error.message === message && !quotes(error.stack)) return;
  // Only frames are kept, since the stack may hold an earlier wording of the message. A message
  // may itself have lines that look like frames.
  const ofMessage = new Set(message.split('\n'));
  const isFrame = (line: string): boolean => line.startsWith('    at ') && !ofMessage.has(line);
  const frames = error.stack.split('\n').filter(isFrame);
  // An abridged stack is cut at another place than its message, so its last line proves nothing.
  if (error.stack.endsWith(TRUNCATED)) frames.pop();
  error.stack = [REDACTED, ...frames].join('\n');
}

/** The texts that an error might quote of a redacted value. */
function textsIn(value: unknown): string[] {
  if (typeof value === 'string') return value === '' ? [] : [value];
  if (typeof value === 'number') return [String(value)];
  if (typeof value !== 'object' || value === null) return [];
  // A cause is quoted by its message. Its name, "Error", would match any stack.
  return 'stack' in value && 'message' in value
    ? textsIn(value.message)
    : Object.values(value).flatMap(textsIn);
}
