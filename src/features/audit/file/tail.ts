import { closeSync, existsSync, fstatSync, openSync, readSync } from 'node:fs';
import { basename } from 'node:path';
import {
  CARRIAGE_RETURN,
  isTorn,
  MAX_LINE_BYTES,
  NEWLINE,
  ORIGIN,
  type LineFormat,
  type Link,
} from '../chain/format';
import { rotatedFilesOf } from './names';

const CHUNK_BYTES = 64 * 1024;

/** How a trail ends. */
export interface Tail {
  /** Its last whole line. */
  readonly last: Link;
  /** The length of the current file, up to the end of that line. */
  readonly size: number;
  /** What follows it: a line that was cut short. */
  readonly torn: Buffer;
  /** Whether the last line is whole but for its newline. */
  readonly lacksNewline: boolean;
}

/** Reads only the end. Throws if this is not a chain that `format` can continue. */
export function readTail(path: string, format: LineFormat): Tail {
  const { line, rest, size } = existsSync(path) ? readEnd(path) : NOTHING;
  const unended = format.check(rest);
  if (typeof unended !== 'string')
    return { last: unended, size, torn: NOTHING.rest, lacksNewline: true };
  if (!isTorn(rest)) throw cannotContinue(path, unended);

  // A crash may have come between a rotation and the first line after it.
  const source = line ? path : rotatedFilesOf(path).at(-1);
  const last = source ? linkOf(source, line ?? readEnd(source).line, format) : ORIGIN;
  return { last, size: size - rest.length, torn: rest, lacksNewline: false };
}

const NOTHING = { line: undefined, rest: Buffer.alloc(0), size: 0 };

function linkOf(path: string, line: Buffer | undefined, format: LineFormat): Link {
  if (!line) throw cannotContinue(path, 'it holds no whole line');
  if (line.at(-1) === CARRIAGE_RETURN)
    throw cannotContinue(path, 'the file was saved again with CRLF line ends, as by an editor');
  const link = format.check(line);
  if (typeof link === 'string') throw cannotContinue(path, link);
  return link;
}

function cannotContinue(path: string, reason: string): Error {
  return new Error(
    `at the end of ${basename(path)}, ${reason}. Mend that, or move the trail's files away to begin a new one`,
  );
}

/** The last line that has a newline, and what follows it. */
function readEnd(path: string): { line: Buffer | undefined; rest: Buffer; size: number } {
  const fd = openSync(path, 'r');
  try {
    const { size } = fstatSync(fd);
    for (let length = CHUNK_BYTES; length <= 2 * MAX_LINE_BYTES; length *= 2) {
      const bytes = Buffer.alloc(Math.min(length, size));
      readSync(fd, bytes, 0, bytes.length, size - bytes.length);
      const end = bytes.lastIndexOf(NEWLINE);
      const start = end > 0 ? bytes.lastIndexOf(NEWLINE, end - 1) + 1 : 0;
      if (start === 0 && bytes.length < size) continue;
      const line = end < 0 ? undefined : bytes.subarray(start, end);
      return { line, rest: bytes.subarray(end + 1), size };
    }
    throw cannotContinue(path, 'the line is longer than an audit line can be');
  } finally {
    closeSync(fd);
  }
}
