import { Flow } from 'pulsebus';
import { FileIndexed, FileSkipped } from './pulses';

/** Keeps the totals. */
export class Tally extends Flow.of(FileIndexed, FileSkipped) {
  files = 0;
  bytes = 0;
  gzipBytes = 0;
  /** Found, but failed or cut short. */
  unfinished = 0;
  readonly threads = new Set<number>();
  /** How many were skipped, by reason. */
  readonly skipped = new Map<string, number>();

  handle(file: FileIndexed | FileSkipped) {
    if (file instanceof FileSkipped) {
      this.skipped.set(file.reason, (this.skipped.get(file.reason) ?? 0) + 1);
      return;
    }
    this.files++;
    this.bytes += file.bytes;
    this.gzipBytes += file.gzipBytes;
    this.threads.add(file.thread);
  }
}
