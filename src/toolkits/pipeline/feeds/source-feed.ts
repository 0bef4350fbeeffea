import * as timers from 'node:timers';
import type { Engine } from '../engine';
import type { Input } from '../input';
import type { Part } from '../part';
import { IterableReader, type ReadListener } from './iterable-reader';

/** A generator cannot be closed while it works on a read, and that may never end. */
const CLOSE_GRACE_MS = 100;

// Taken at load, so that fake timers cannot keep a cancelled run from ending.
const { setTimeout, clearTimeout } = timers;

/** Feeds a run from an iterable, which is read only when there is room. */
export class SourceFeed implements Part, ReadListener {
  isEmpty = false;
  readonly #engine: Engine;
  readonly #input: Input;
  readonly #reader: IterableReader;

  constructor(engine: Engine, input: Input, source: unknown) {
    this.#engine = engine;
    this.#input = input;
    this.#reader = new IterableReader(source, this);
  }

  onItem(item: unknown): void {
    this.#input.admit(item);
  }

  onEnd(): void {
    this.isEmpty = true;
    this.#input.flush();
  }

  onError(error: unknown): void {
    this.#engine.fail('source', undefined, error);
  }

  move(): boolean {
    if (this.isEmpty || this.#reader.isWaiting || this.#input.hasRoom === false) return false;
    this.#reader.read();
    return true;
  }

  abandon(): void {
    if (this.isEmpty) return;
    this.isEmpty = true;
    const closed = this.#reader.close();
    this.#engine.waitFor(this.#reader.isWaiting ? withinGrace(closed) : closed);
  }
}

function withinGrace(closed: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, CLOSE_GRACE_MS);
    void closed.then(() => resolve(clearTimeout(timer)));
  });
}
