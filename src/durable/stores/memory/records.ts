import type { RecordFilter, RecordWrite, StoredRecord } from '../../store/directory';

interface MemoryRecord extends StoredRecord {
  readonly expiresAt: number;
}

/** The records of a database in memory. */
export class Records {
  readonly #spaces = new Map<string, Map<string, MemoryRecord>>();

  /** @param now Gives the time by which the records of a space expire. */
  constructor(private readonly now: (space: string) => number) {}

  read(space: string, key: string): StoredRecord | undefined {
    const record = this.#spaces.get(space)?.get(key);
    return record && record.expiresAt > this.now(space) ? record : undefined;
  }

  /** In the order of their keys. */
  list({ space, label }: RecordFilter): StoredRecord[] {
    return [...(this.#spaces.get(space)?.keys() ?? [])]
      .sort()
      .flatMap((key) => this.read(space, key) ?? [])
      .filter((record) => label === undefined || record.label === label);
  }

  write(
    { space, key, text, label, expiresInMs = Infinity }: RecordWrite,
    ifRevision?: number,
  ): boolean {
    const revision = this.read(space, key)?.revision ?? 0;
    if (ifRevision !== undefined && ifRevision !== revision) return false;
    const records = this.#spaces.get(space) ?? new Map<string, MemoryRecord>();
    this.#spaces.set(space, records);
    if (text === undefined) records.delete(key);
    else
      records.set(key, {
        key,
        text,
        label,
        revision: revision + 1,
        expiresAt: this.now(space) + expiresInMs,
      });
    return true;
  }

  cleanUp(): void {
    for (const [space, records] of this.#spaces)
      for (const key of records.keys()) if (!this.read(space, key)) records.delete(key);
  }
}
