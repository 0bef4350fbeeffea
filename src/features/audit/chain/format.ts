// Version 1 of an audit line, as docs/internals/audit-format.md describes it. Every later release must read it.
import { isUtf8 } from 'node:buffer';
import { createHmac, createSecretKey, hash as digest, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { aName, rule, secret, type Rule } from '../../../core/options';

export const MAX_LINE_BYTES = 16 * 1024 * 1024;
export const NEWLINE = 0x0a;
/** No line holds one, since JSON escapes it. */
export const CARRIAGE_RETURN = 0x0d;
/** How every line of this version begins. */
const LINE_START = '{"v":1,';
const HEADER =
  /^\{"v":1,"alg":"(sha256|hmac-sha256)","seq":([1-9]\d{0,15}),"prev":"([\da-f]{64})",/;
const MAX_HEADER_BYTES = 128;
const TRAILER_BYTES = ',"hash":""}'.length + 64;

/** A place in a chain: the sequence number and hash of a line. */
export interface Link {
  readonly seq: number;
  readonly hash: string;
}

export interface SealedLine extends Link {
  /** The offset after its newline. */
  readonly end: number;
}

/** What the first line of a trail follows. */
export const ORIGIN: Link = { seq: 0, hash: '0'.repeat(64) };

export const aKey: Rule = secret(
  rule(
    'a string or bytes, not empty',
    (value) => aName.accepts(value) || (types.isUint8Array(value) && value.length > 0),
  ),
);

export const aHash: Rule = rule(
  'a hash of 64 hexadecimal digits',
  (value) => typeof value === 'string' && /^[\da-f]{64}$/i.test(value),
);

/** Makes and checks lines, with a key or without. */
export class LineFormat {
  readonly #key: KeyObject | undefined;
  readonly #alg: string;

  constructor(key: string | Uint8Array | undefined) {
    this.#key = key === undefined ? undefined : createSecretKey(Buffer.from(key));
    this.#alg = this.#key ? 'hmac-sha256' : 'sha256';
  }

  /**
   * Puts the line that follows `last` in `target`, which must have `roomFor(json)` bytes from `start`.
   * @param json An object with at least one field.
   */
  seal(target: Buffer, start: number, last: Link, time: number, json: string): SealedLine {
    const seq = last.seq + 1;
    const header = `${LINE_START}"alg":"${this.#alg}","seq":${seq},"prev":"${last.hash}"`;
    const bodyEnd = start + target.write(`${header},"time":${time},${json.slice(1, -1)}`, start);
    const hash = this.#hash(target.subarray(start, bodyEnd));
    return { seq, hash, end: bodyEnd + target.write(`,"hash":"${hash}"}\n`, bodyEnd, 'latin1') };
  }

  /** Checks one line, without its newline, against its own hash. Text says what is wrong with it. */
  check(line: Buffer): (Link & { readonly prev: string }) | string {
    const start = line.toString('latin1', 0, MAX_HEADER_BYTES);
    const [, alg, seq, prev] = HEADER.exec(start) ?? [];
    if (!alg) return whyNoHeader(start);
    if (alg !== this.#alg) {
      return this.#key
        ? 'a key was given, but the line was written without one'
        : 'the line was written with a key, but none was given';
    }
    const bodyBytes = Math.max(0, line.length - TRAILER_BYTES);
    const hash = this.#hash(line.subarray(0, bodyBytes));
    if (line.toString('latin1', bodyBytes) === `,"hash":"${hash}"}`)
      return { seq: Number(seq), hash, prev: prev! };
    if (line.includes('}\r{')) return 'the file was saved again with CR line ends, as by an editor';
    if (!isUtf8(line)) return 'the line is not UTF-8: it was changed, or saved in another encoding';
    return `the line was changed${this.#key ? ', or the key is wrong' : ''}: it does not match its hash`;
  }

  #hash(body: Buffer): string {
    return this.#key
      ? createHmac('sha256', this.#key).update(body).digest('hex')
      : digest('sha256', body);
  }
}

/** The most bytes that the line with these fields can take. */
export function roomFor(json: string): number {
  return 3 * json.length + 2 * MAX_HEADER_BYTES + TRAILER_BYTES;
}

/** Whether a line says that `hash` is its own. It is not checked. */
export function endsWithHash(line: string, hash: string): boolean {
  return line.endsWith(`,"hash":"${hash}"}`);
}

/** Whether a line says that it follows `hash`. It is not checked. */
export function followsHash(line: string, hash: string): boolean {
  return HEADER.exec(line)?.[3] === hash;
}

/** Whether a crash could have left this: the start of a line or, where the machine lost power, zeros. */
export function isTorn(unended: Buffer): boolean {
  const start = unended.toString('latin1', 0, LINE_START.length);
  if (unended.includes(CARRIAGE_RETURN) || !LINE_START.startsWith(start.replace(/\0+$/, '')))
    return false;
  try {
    // Only a whole line parses.
    JSON.parse(unended.toString());
    return false;
  } catch {
    return true;
  }
}

function whyNoHeader(start: string): string {
  if (start.trim() === '') return 'an empty line was added';
  if (/^(\xff\xfe|\xfe\xff|\0\{|\{\0)/.test(start))
    return 'the file was saved again as UTF-16, as by an editor. Convert it back to UTF-8';
  const [, version] = /^\{"v":([2-9]|[1-9]\d+),/.exec(start) ?? [];
  if (version)
    return `the line is of format version ${version}: it was changed, or needs a later pulsebus`;
  if (start.startsWith('{"level":'))
    return 'the line is from a logger, and has no hash. Only a trail written with "file" has a chain';
  return 'the line was changed or added: it does not begin as an audit line does';
}
