// How the page shows errors, and how a search finds them.
import { describe, messageOf } from '../../core/describe';
import { clip } from './clip';
import type { LetterDetail, TimedError } from './protocol';

const MAX_LINE_LENGTH = 300;
const MAX_TEXT_LENGTH = 8192;
const MAX_CAUSES = 10;

/** One line with the error's name, code and message. It is never blank. */
export function lineOf(error: unknown): string {
  return clip(wholeLineOf(error), MAX_LINE_LENGTH);
}

/** Its name and code, if it has any. */
export function titleOf(error: unknown): string {
  const [name, code] = [textOf(error, 'name') ?? '', textOf(error, 'code')];
  return code ? `${name} (${code})` : name;
}

export function wholeLineOf(error: unknown): string {
  const line = [titleOf(error), wordsOf(error)].filter(Boolean).join(': ');
  return withPlainSpaces(line) || 'An error with no message';
}

export function timedErrorOf({ error, time }: { error?: unknown; time: Date }): TimedError {
  return { line: lineOf(error), time: time.getTime() };
}

/** The error's message, or what can stand in for one that it lacks. */
export function wordsOf(error: unknown): string {
  const isBare = typeof error === 'object' && textOf(error, 'message') === undefined;
  const fields = isBare ? describe(error) : '{}';
  const message = fields === '{}' ? messageOf(error) : fields;
  const inner = (): string => causesOf(error).slice(1).map(messageOf).filter(Boolean).join('; ');
  return clip(message || inner(), MAX_TEXT_LENGTH);
}

/** The error, then its causes and the errors that it gathers. */
export function causesOf(error: unknown): unknown[] {
  const errors = new Set([error]);
  for (const one of errors) {
    const gathered = fieldOf(one, 'errors');
    const others: unknown[] = Array.isArray(gathered) ? gathered.slice(0, MAX_CAUSES) : [];
    for (const cause of [fieldOf(one, 'cause'), ...others])
      if (cause !== undefined && errors.size <= MAX_CAUSES) errors.add(cause);
  }
  return [...errors];
}

/** An error's other fields are left out: those of a database or HTTP client hold whole requests. */
export function describeError(error: unknown): LetterDetail['errors'][number] {
  const [name, code, stack] = ['name', 'code', 'stack'].map((field) => textOf(error, field));
  return { name, code, message: wordsOf(error), stack };
}

/** Tells whether a line has `text`, which may have been copied from a line that the page cut short. */
export function finderOf(text: string): (line: string) => boolean {
  const part = withPlainSpaces(text)
    .replace(/(?<=.)…$/, '')
    .toLowerCase();
  return (line) => line.toLowerCase().includes(part);
}

/** As a browser shows them. */
function withPlainSpaces(text: string): string {
  return text.replace(/\s{2,}|[^\S ]/g, ' ').trim();
}

function textOf(error: unknown, field: string): string | undefined {
  const value = fieldOf(error, field);
  const isText = typeof value === 'string' || typeof value === 'number';
  return isText ? clip(String(value), MAX_TEXT_LENGTH) : undefined;
}

function fieldOf(error: unknown, name: string): unknown {
  try {
    return (error as Record<string, unknown> | undefined)?.[name];
  } catch {
    return undefined;
  }
}
