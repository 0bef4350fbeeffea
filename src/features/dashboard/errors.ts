// How the page shows errors, and how a search finds them.
import { describe, messageOf } from '../../core/describe';
import { innerMessagesOf, textFieldOf } from '../../core/thrown';
import { clip } from './clip';
import type { LetterDetail, TimedError } from './protocol';

const MAX_LINE_LENGTH = 300;
const MAX_TEXT_LENGTH = 8192;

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
  return clip(message || innerMessagesOf(error), MAX_TEXT_LENGTH);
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
  const text = textFieldOf(error, field);
  return text && clip(text, MAX_TEXT_LENGTH);
}
