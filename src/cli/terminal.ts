// All that the commands print goes through here, since what is stored may hold any text.
import { once } from 'node:events';
import { createInterface } from 'node:readline';

const CLEAR_LINE = '\r\x1b[K';
const REDRAW_MS = 100;
const MIN_LAST_WIDTH = 20;
/** Controls, marks that reorder text, line separators and lone surrogates. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;

/** The text on one line, with an escape for each character that a terminal would act on. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A URL can end up in a message as a misplaced argument. */
export function withoutPasswords(text: string): string {
  return text.replace(/:\/\/.*@/g, '://***@').replace(/(password=)[^&"']*/gi, '$1***');
}

/** For a stored error, which often quotes the address that it could not reach. The rest stays readable. */
export function withoutUrlPasswords(text: string): string {
  return text.replace(/(:\/\/[^\s:/@]*:)[^\s/]+@/g, '$1***@');
}

export function printError(message: string): void {
  console.error(printable(withoutPasswords(message)));
}

export function printLines(lines: readonly string[]): void {
  console.log(lines.map(printable).join('\n'));
}

/** JSON reads each escape back as the character that it stands for. */
export function printJson(value: unknown): void {
  printLines(JSON.stringify(value, undefined, 2).split('\n'));
}

/** Numbers are set to the right. On a terminal, the last column is cut to fit. */
export function printTable(
  heads: readonly string[],
  rows: readonly (readonly (string | number)[])[],
): void {
  const cells = [heads, ...rows].map((row) =>
    row.map((cell) => (typeof cell === 'number' ? cell.toLocaleString('en') : printable(cell))),
  );
  const widths = heads.map((_, at) =>
    cells.reduce((most, row) => Math.max(most, row[at]!.length), 0),
  );
  const lastBegins = widths.slice(0, -1).reduce((sum, width) => sum + width + 2, 0);
  const room = Math.max(process.stdout.columns || Infinity, lastBegins + MIN_LAST_WIDTH);
  const lines = cells.map((row) => {
    const padded = row.map((cell, at) =>
      typeof rows[0]?.[at] === 'number' ? cell.padStart(widths[at]!) : cell.padEnd(widths[at]!),
    );
    const line = padded.join('  ').trimEnd();
    return line.length > room ? `${line.slice(0, room - 1)}…` : line;
  });
  printLines(lines);
}

/** "1 pulse", "2,000 pulses". */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** "3d 4h", "12s". */
export function durationOf(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  const first = UNITS.findIndex(([, size]) => seconds >= size);
  const parts = UNITS.slice(first, first < 0 ? undefined : first + 2).map(([unit, size], at) => {
    const within = at === 0 ? seconds : seconds % UNITS[first]![1];
    return `${Math.floor(within / size)}${unit}`;
  });
  return parts.join(' ');
}

/** In UTC, to the second, as `--before` takes it. */
export function timeOf(time: Date): string {
  return Number.isNaN(time.getTime()) ? '-' : time.toISOString().replace(/\.\d+/, '');
}

/** Runs `work`, which may call `show` as often as it likes. Only a terminal is shown anything. */
export async function withProgress<T>(
  work: (show: (text: string) => void) => Promise<T>,
): Promise<T> {
  let drawnAt = -Infinity;
  const show = (text: string): void => {
    if (!process.stderr.isTTY || performance.now() - drawnAt < REDRAW_MS) return;
    drawnAt = performance.now();
    process.stderr.write(CLEAR_LINE + printable(text));
  };
  try {
    return await work(show);
  } finally {
    if (drawnAt > -Infinity) process.stderr.write(CLEAR_LINE);
  }
}

/** Asks whether to do what `proposal` says. With no terminal to ask at, it throws. */
export async function confirm(proposal: string): Promise<boolean> {
  if (!process.stdin.isTTY)
    throw new Error(`${proposal} There is no terminal to ask at, so pass --yes to go ahead.`);
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  let answer = '';
  lines.on('SIGINT', () => (process.stderr.write('\n'), lines.close()));
  lines.question(`${printable(proposal)} Go ahead? [y/N] `, (line) => {
    answer = line;
    lines.close();
  });
  await once(lines, 'close');
  return /^y(es)?$/i.test(answer.trim());
}
