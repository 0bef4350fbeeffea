import type { NewPulse, Progress, RowState } from '../../store/rows';
import { SortedList } from './sorted-list';

/** One pulse in one flow's queue. Only its `Queue` changes it, since the lists are sorted by its fields. */
export interface MemoryRow extends Pick<
  NewPulse,
  'text' | 'type' | 'version' | 'pulseId' | 'correlationId' | 'tag' | 'priority' | 'receipt'
> {
  readonly id: number;
  readonly sentAt: number;
  readonly state: RowState;
  readonly dueAt: number;
  /** Orders the rows that are sent, die or are replayed in one millisecond. */
  readonly serial: number;
  readonly key: string | undefined;
  /** When it first became due, which is its place among those of its key. */
  readonly arrivedAt: number;
  readonly holdsKey: boolean;
  readonly progress: Progress;
  /** That of its latest claim. It is cleared when the row is taken back. */
  readonly token: string | undefined;
  /** How it ends when its claim does, if that was decided as it ran. */
  readonly ending: 'cancelled' | 'handled' | undefined;
  leaseEndsAt: number;
}

const byDue = (a: MemoryRow, b: MemoryRow): number => a.dueAt - b.dueAt || a.serial - b.serial;
export const byArrival = (a: MemoryRow, b: MemoryRow): number =>
  a.arrivedAt - b.arrivedAt || a.serial - b.serial;

/** One flow's rows, listed so that a claim need not look at them all. */
export class Queue {
  readonly rows = new Map<number, MemoryRow>();
  /** Those that are not yet due. */
  readonly scheduled = new SortedList(byDue);
  /** Those that are due and not running, whether or not their key is free. */
  readonly due = new SortedList(byDue);
  /** Those that can be claimed. */
  readonly ready = new SortedList<MemoryRow>((a, b) => b.priority - a.priority || byDue(a, b));
  readonly keyless = new SortedList(byArrival);
  readonly dead = new SortedList<MemoryRow>((a, b) => a.serial - b.serial);
  readonly running = new Set<MemoryRow>();
  readonly #lines = new Map<string, SortedList<MemoryRow>>();

  constructor(private readonly now: () => number) {}

  /** Moves on the rows whose time has come. */
  catchUp(): this {
    const now = this.now();
    for (let row; (row = this.scheduled.items[0]) && row.dueAt <= now;) this.update(row, {}, now);
    return this;
  }

  add(row: MemoryRow, now = this.now()): void {
    const isDue = row.dueAt <= now;
    if (row.state === 'delayed' && isDue) Object.assign(row, { state: 'waiting' });
    this.rows.set(row.id, row);
    if (row.state === 'dead') this.dead.add(row);
    else if (row.state === 'running') this.running.add(row);
    else (isDue ? this.due : this.scheduled).add(row);
    if (row.key === undefined) {
      if (row.state !== 'dead' && (row.state !== 'delayed' || row.holdsKey)) this.keyless.add(row);
      this.#offer(row, now);
    } else if (row.holdsKey || (row.state !== 'dead' && row.state !== 'delayed')) {
      this.#changeLine(row.key, now, (line) => line.add(row));
    }
  }

  delete(row: MemoryRow, now = this.now()): void {
    this.rows.delete(row.id);
    this.running.delete(row);
    for (const list of [this.scheduled, this.due, this.ready, this.keyless, this.dead])
      list.delete(row);
    if (row.key !== undefined) this.#changeLine(row.key, now, (line) => line.delete(row));
  }

  update(row: MemoryRow, changes: Partial<MemoryRow>, now = this.now()): void {
    this.delete(row, now);
    this.add(Object.assign(row, changes), now);
  }

  /** Only the first of a key's line is ever ready. */
  #changeLine(key: string, now: number, change: (line: SortedList<MemoryRow>) => void): void {
    const line =
      this.#lines.get(key) ??
      new SortedList<MemoryRow>(
        (a, b) => Number(b.holdsKey) - Number(a.holdsKey) || byArrival(a, b),
      );
    if (line.items[0]) this.ready.delete(line.items[0]);
    change(line);
    if (!line.items[0]) return void this.#lines.delete(key);
    this.#lines.set(key, line);
    // Two rows can have begun before they were given their key.
    if (line.items[1]?.state !== 'running') this.#offer(line.items[0], now);
  }

  #offer(row: MemoryRow, now: number): void {
    if ((row.state === 'waiting' || row.state === 'retrying') && row.dueAt <= now)
      this.ready.add(row);
  }
}
