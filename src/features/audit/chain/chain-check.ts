import { CARRIAGE_RETURN, isTorn, LineFormat, MAX_LINE_BYTES, ORIGIN } from './format';

const BYTE_ORDER_MARK = Buffer.from('\ufeff');

/** Follows a chain line by line, across its files or rows. */
export class ChainCheck {
  /** How many lines have passed. */
  lines = 0;
  /** The hash of the last of them. */
  head: string;
  /** What an editor has added. The check sees past it, and can still vouch for the text. */
  readonly editorMarks = new Set<'a byte-order mark' | 'CRLF line ends'>();
  /** The sequence number that goes with `head`, once it is known. */
  seq: number | undefined;
  readonly #format: LineFormat;
  /** The head that the trail must hold, until it has been met. */
  #missingHead: string | undefined;

  /** `after` is the hash that the first line follows. */
  constructor(options: { key?: string | Uint8Array; head?: string; after?: string }) {
    const { key, head, after = ORIGIN.hash } = options;
    this.#format = new LineFormat(key);
    this.head = after.toLowerCase();
    this.seq = after === ORIGIN.hash ? ORIGIN.seq : undefined;
    this.#missingHead = head?.toLowerCase() === this.head ? undefined : head?.toLowerCase();
  }

  /** What is wrong with the trail if it ends here. */
  get whyIncomplete(): string | undefined {
    return (
      this.#missingHead &&
      'no line has the given head: the end was cut off, or the trail was rewritten'
    );
  }

  /** Takes the next line, without its newline, or says what is wrong with it. */
  next(bytes: Buffer, isFirstInFile: boolean): string | undefined {
    if (bytes.length > MAX_LINE_BYTES)
      return 'the line was changed or added: it is longer than an audit line can be';
    const link = this.#format.check(this.#withoutEditorMarks(bytes, isFirstInFile));
    if (typeof link === 'string') return link;
    const expected = this.seq === undefined ? link.seq : this.seq + 1;
    if (link.seq !== expected) return this.#whyOutOfOrder(link.seq, expected);
    if (link.prev !== this.head) {
      return this.lines === 0
        ? 'the line does not follow the hash that the trail should begin after'
        : 'the line does not follow the one before it: one of the two was replaced';
    }
    this.lines++;
    this.head = link.hash;
    this.seq = link.seq;
    if (link.hash === this.#missingHead) this.#missingHead = undefined;
    return undefined;
  }

  /** Whether a line that `next` has refused is sound and has the number `seq`, but lines before it are missing. */
  isAfterGap(bytes: Buffer, seq: number): boolean {
    const link = this.#format.check(bytes);
    return typeof link !== 'string' && link.seq === seq && seq > (this.seq ?? seq) + 1;
  }

  /** What is wrong with the end of a file that has no newline. */
  whyUnended(bytes: Buffer, isFirstInFile: boolean): string {
    const line = this.#withoutEditorMarks(bytes, isFirstInFile);
    const link = this.#format.check(line);
    if (typeof link !== 'string')
      return 'the line matches its hash, but its newline is missing, as after a crash or an editor';
    return isTorn(line)
      ? 'the line is incomplete: a crash tore it, or the file was cut. The next start removes a torn line'
      : link;
  }

  #withoutEditorMarks(bytes: Buffer, isFirstInFile: boolean): Buffer {
    const hasMark = isFirstInFile && BYTE_ORDER_MARK.equals(bytes.subarray(0, 3));
    const hasReturn = bytes[bytes.length - 1] === CARRIAGE_RETURN;
    if (!hasMark && !hasReturn) return bytes;
    if (hasMark) this.editorMarks.add('a byte-order mark');
    if (hasReturn) this.editorMarks.add('CRLF line ends');
    return bytes.subarray(hasMark ? 3 : 0, hasReturn ? -1 : undefined);
  }

  #whyOutOfOrder(seq: number, expected: number): string {
    const found = `its sequence number is ${seq}, not ${expected}`;
    if (seq < expected) return `the line was added or moved: ${found}`;
    const hint =
      this.lines === 0 ? '. If older lines were archived, give their head as "after"' : '';
    return `lines were removed or moved before this one: ${found}${hint}`;
  }
}
