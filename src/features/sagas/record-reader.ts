import { deferred, type Deferred } from '../../core/promises';
import type { EngineParts } from '../../durable/engine/parts';
import { atEndOfTick } from '../../durable/engine/routines';

/** Reads the records of one space. The reads of one tick share a call to the store. */
export class RecordReader {
  #wanted = new Map<string, Deferred<string | undefined>>();

  constructor(
    private readonly parts: EngineParts,
    private readonly space: string,
  ) {}

  /** Gives the record's text, if there is one. */
  read(key: string): Promise<string | undefined> {
    if (this.#wanted.size === 0) atEndOfTick(() => void this.#readAll());
    if (!this.#wanted.has(key)) this.#wanted.set(key, deferred());
    return this.#wanted.get(key)!.promise;
  }

  async #readAll(): Promise<void> {
    const { requests, store } = this.parts;
    const keys = [...this.#wanted.keys()];
    const readers = [...this.#wanted.values()];
    this.#wanted = new Map();
    try {
      const records = await requests.background((call) =>
        store.readRecords(this.space, keys, call),
      );
      for (const [index, reader] of readers.entries()) reader.resolve(records[index]?.text);
    } catch (error) {
      for (const reader of readers) reader.reject(error);
    }
  }
}
