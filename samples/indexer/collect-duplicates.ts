import { Flow } from 'pulsebus';
import { FileIndexed } from './pulses';

/** Groups files by content. The trail has every path, so it keeps one for each content. */
export class CollectDuplicates extends Flow.of(FileIndexed) {
  readonly #contents = new Map<string, { path: string; bytes: number; copies: number }>();

  /** The contents that have further copies, those that waste most space first. */
  get groups() {
    return [...this.#contents.values()]
      .filter(({ copies }) => copies > 0)
      .sort((a, b) => b.bytes * b.copies - a.bytes * a.copies);
  }

  handle({ sha256, path, bytes }: FileIndexed) {
    const known = this.#contents.get(sha256);
    if (known) known.copies++;
    else this.#contents.set(sha256, { path, bytes, copies: 0 });
  }
}
