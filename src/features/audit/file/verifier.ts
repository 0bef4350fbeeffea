import { statSync } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { ChainCheck } from '../chain/chain-check';
import { MAX_LINE_BYTES, NEWLINE } from '../chain/format';
import { hasLiveWriter } from './lock';
import { rotatedFilesOf } from './names';
import type { AuditProblem, AuditVerification, VerifyAuditOptions } from '../verify';

const CHUNK_BYTES = 1024 * 1024;

/** One pass over a trail's files. */
export class Verifier {
  readonly #chain: ChainCheck;
  readonly #buffer = Buffer.allocUnsafe(MAX_LINE_BYTES + CHUNK_BYTES);
  /** The line that is being read. */
  #at: { file: string; line: number };
  #firstEditorMark: { file: string; line: number } | undefined;
  #bytes = 0;
  #totalBytes = 0;

  constructor(
    private readonly path: string,
    private readonly options: VerifyAuditOptions,
  ) {
    this.#chain = new ChainCheck(options);
    this.#at = { file: path, line: 1 };
  }

  async run(): Promise<AuditVerification> {
    const problem = this.#problemOf((await this.#checkFiles()) ?? this.#chain.whyIncomplete);
    const { lines, head } = this.#chain;
    return { ok: !problem, lines, head, ...(problem && { problem }) };
  }

  #problemOf(reason: string | undefined): AuditProblem | undefined {
    if (reason) return { ...this.#at, reason };
    const marks = [...this.#chain.editorMarks].join(' and ');
    const saved = `the file was saved again with ${marks}, as by an editor. Apart from that, every line matches`;
    return this.#firstEditorMark && { ...this.#firstEditorMark, reason: saved };
  }

  async #checkFiles(): Promise<string | undefined> {
    // It is opened first, since a writer may rotate it at any moment.
    const current = await open(this.path).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT' || rotatedFilesOf(this.path).length === 0) throw error;
    });
    try {
      const stats = await current?.stat({ bigint: true });
      const older = rotatedFilesOf(this.path);
      const same = older.findIndex((file) => statSync(file, { bigint: true }).ino === stats?.ino);
      if (same >= 0) older.length = same;
      const size = Number(stats?.size ?? 0);
      this.#totalBytes = older.reduce((sum, file) => sum + statSync(file).size, size);
      for (const file of older) {
        const handle = await open(file);
        const reason = await this.#checkFile(file, handle, Infinity).finally(() => handle.close());
        if (reason) return reason;
      }
      // A writer may be faster than this reader, so the check ends where the file did when it began.
      const end = stats?.isFile() ? size : Infinity;
      return current ? await this.#checkFile(this.path, current, end) : undefined;
    } finally {
      await current?.close();
    }
  }

  async #checkFile(file: string, handle: FileHandle, end: number): Promise<string | undefined> {
    const buffer = this.#buffer;
    let kept = 0;
    this.#at = { file, line: 1 };
    for (let left = end; left > 0;) {
      this.options.signal?.throwIfAborted();
      const { bytesRead } = await handle.read(buffer, kept, Math.min(CHUNK_BYTES, left));
      if (bytesRead === 0) break;
      const bytes = buffer.subarray(0, kept + bytesRead);
      let start = 0;
      for (let stop; (stop = bytes.indexOf(NEWLINE, start)) >= 0; start = stop + 1) {
        const reason = this.#checkLine(bytes.subarray(start, stop));
        if (reason) return reason;
      }
      kept = bytes.copy(buffer, 0, start);
      if (kept > MAX_LINE_BYTES) return this.#checkLine(buffer.subarray(0, kept));
      left -= bytesRead;
      this.#noteProgress(bytesRead);
    }
    if (kept === 0 || (file === this.path && (await hasLiveWriter(file)))) return undefined;
    return this.#chain.whyUnended(buffer.subarray(0, kept), this.#at.line === 1);
  }

  #checkLine(line: Buffer): string | undefined {
    const chain = this.#chain;
    const reason = chain.next(line, this.#at.line === 1);
    if (reason) return reason;
    if (chain.editorMarks.size > 0) this.#firstEditorMark ??= { ...this.#at };
    this.#at.line++;
    return undefined;
  }

  #noteProgress(bytesRead: number): void {
    const bytes = (this.#bytes += bytesRead);
    this.options.onProgress?.({ lines: this.#chain.lines, bytes, totalBytes: this.#totalBytes });
  }
}
