import { hash } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../../core/describe';
import { PulseBusError } from '../../../core/errors';
import { noop, RESOLVED } from '../../../core/promises';
import type { Log } from '../../../core/log/safe-log';
import type { Entry } from '../entry';
import type { Sink } from '../sink';
import { LineFormat, NEWLINE, ORIGIN, roomFor, type Link } from '../chain/format';
import { Lock } from './lock';
import { realPathOf, rotatedName } from './names';
import { readTail } from './tail';

export interface FileOptions {
  readonly key?: string | Uint8Array;
  readonly maxFileBytes?: number;
}

/** Others than its owner and group cannot read a new file. */
const FILE_MODE = 0o640;
const BUFFER_BYTES = 1024 * 1024;

/** Appends chained lines to a file. A group counts once it is synced, and is taken back if that fails. */
export class FileSink implements Sink {
  readonly label: string;
  readonly #format: LineFormat;
  readonly #maxFileBytes: number;
  readonly #buffer = Buffer.allocUnsafe(BUFFER_BYTES);
  #last: Link = ORIGIN;
  #fd: number | undefined;
  /** The length to cut the file back to, after a write that failed. */
  #goodSize: number | undefined;
  #syncing: Promise<void> = RESOLVED;

  private constructor(
    private readonly path: string,
    { key, maxFileBytes = Infinity }: FileOptions,
    private readonly lock: Lock,
    private readonly log: Log,
  ) {
    this.label = JSON.stringify(path);
    this.#format = new LineFormat(key);
    this.#maxFileBytes = maxFileBytes;
  }

  /** Takes the lock, and finds where the chain goes on. */
  static async open(file: string, options: FileOptions, log: Log): Promise<FileSink> {
    let sink: FileSink | undefined;
    try {
      if (fs.statSync(file, { throwIfNoEntry: false })?.isFile() === false)
        throw new Error('it is not a regular file');
      // A link may lead to a file that is not there yet.
      fs.closeSync(fs.openSync(file, 'a', FILE_MODE));
      const path = realPathOf(file);
      sink = new FileSink(path, options, await Lock.acquire(path), log);
      sink.#recover();
      return sink;
    } catch (cause) {
      await sink?.close();
      const message = `The audit trail ${JSON.stringify(file)} cannot be opened: ${messageOf(cause)}.`;
      throw new PulseBusError('AUDIT_FAILED', message, { cause });
    }
  }

  async write(entries: readonly Entry[]): Promise<number> {
    const { count, undo } = this.#append(entries);
    try {
      await (this.#syncing = sync(this.#fd!));
      return count;
    } catch (error) {
      // After a failed sync the system may have dropped the pages, so they are written again.
      undo();
      throw error;
    }
  }

  exit(entries: readonly Entry[]): void {
    try {
      for (let done = 0; done < entries.length;)
        done += this.#append(entries.slice(done, done + 1000)).count;
    } catch {
      // The bus reports the pulses that were left.
    }
    this.lock.release();
  }

  close(): Promise<void> {
    this.lock.release();
    // It does not wait, since a sync that has not ended by now may never do so.
    this.#syncing.finally(() => this.#closeFile()).catch(noop);
    return RESOLVED;
  }

  #recover(): void {
    const { last, size, torn, lacksNewline } = readTail(this.path, this.#format);
    const fd = this.#openFile();
    this.#last = last;
    if (lacksNewline) writeAll(fd, Buffer.of(NEWLINE));
    if (torn.length === 0) return;
    const fields = { msg: 'Recovered', tornBytes: torn.length, tornSha256: hash('sha256', torn) };
    const line = this.#format.seal(this.#buffer, 0, last, Date.now(), JSON.stringify(fields));
    this.#truncate(size);
    writeAll(fd, this.#buffer.subarray(0, line.end));
    fs.fdatasyncSync(fd);
    this.#last = line;
    const facts = { file: this.path, tornBytes: torn.length };
    this.log.warn(facts, 'The audit trail ended in a torn line, which has been removed');
  }

  /** Writes as many of `entries` as fit in the file and the buffer. This only copies them to the system's cache. */
  #append(entries: readonly Entry[]): { count: number; undo: () => void } {
    const size = this.#prepare();
    const before = this.#last;
    const needed = roomFor(entries[0]!.json);
    const buffer = needed > BUFFER_BYTES ? Buffer.allocUnsafe(needed) : this.#buffer;
    let last = before;
    let end = 0;
    for (const { json, time } of entries) {
      if (end + roomFor(json) > buffer.length) break;
      const line = this.#format.seal(buffer, end, last, time, json);
      // A line that is too long for any file gets one to itself.
      if (size + line.end > this.#maxFileBytes && size + end > 0) break;
      last = line;
      end = line.end;
    }
    if (end === 0) {
      this.#rotate();
      return this.#append(entries);
    }
    const undo = (): void => {
      this.#last = before;
      this.#goodSize = size;
      this.#prepare();
    };
    try {
      writeAll(this.#fd!, buffer.subarray(0, end));
    } catch (error) {
      undo();
      throw error;
    }
    this.#last = last;
    return { count: last.seq - before.seq, undo };
  }

  /** Makes sure that the file is ours, open, and ends with a whole line. Gives its length. */
  #prepare(): number {
    if (!this.lock.isHeld)
      throw new Error('its lock is gone, so another writer may have it. Restart the process');
    if (this.#goodSize !== undefined) this.#truncate(this.#goodSize);
    this.#goodSize = undefined;
    const open = fs.fstatSync(this.#fd ?? this.#openFile(), { bigint: true });
    const named = fs.statSync(this.path, { bigint: true, throwIfNoEntry: false });
    if (named?.ino === open.ino) return Number(open.size);
    // Lines must not go to a file that nobody can find. The chain goes on, so the gap shows.
    this.log.warn({ file: this.path }, 'The audit file was moved or replaced while in use');
    this.#closeFile();
    return fs.fstatSync(this.#openFile()).size;
  }

  /** Windows cannot truncate a file that was opened for appending, so there it is opened again. */
  #truncate(size: number): void {
    try {
      return fs.ftruncateSync(this.#fd!, size);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EPERM') throw error;
    }
    // If the file has been moved, its name may now be that of another, which must stay whole.
    const named = fs.statSync(this.path, { bigint: true, throwIfNoEntry: false });
    if (named?.ino === fs.fstatSync(this.#fd!, { bigint: true }).ino)
      fs.truncateSync(this.path, size);
  }

  #rotate(): void {
    const target = rotatedName(this.path, this.#last.seq);
    if (fs.existsSync(target)) throw new Error(`it is full, and ${target} is in the way`);
    this.#closeFile();
    fs.renameSync(this.path, target);
  }

  #openFile(): number {
    this.#fd = fs.openSync(this.path, 'a', FILE_MODE);
    syncFolder(dirname(this.path));
    return this.#fd;
  }

  #closeFile(): void {
    const fd = this.#fd;
    this.#fd = undefined;
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function writeAll(fd: number, bytes: Buffer): void {
  for (let done = 0; done < bytes.length;) done += fs.writeSync(fd, bytes, done);
}

function sync(fd: number): Promise<void> {
  return new Promise((resolve, reject) => {
    fs.fdatasync(fd, (error) => (error ? reject(error) : resolve()));
  });
}

/** Makes a new name, or a rename, outlast a loss of power. */
function syncFolder(folder: string): void {
  let fd: number | undefined;
  try {
    fs.fsyncSync((fd = fs.openSync(folder, 'r')));
  } catch {
    // Windows and some network file systems cannot sync a folder.
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}
