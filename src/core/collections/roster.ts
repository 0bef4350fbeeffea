import { Deque } from './deque';

/**
 * Members in the order they joined, any of which may leave, and which need no links of their own.
 * A member that leaves from the middle is removed later: when it reaches the front, or when half of
 * all have left.
 */
export class Roster<T> {
  size = 0;
  readonly #entries = new Deque<T>();

  /** @param isMember Once false for an item, it must stay so. */
  constructor(private readonly isMember: (item: T) => boolean) {}

  get oldest(): T | undefined {
    return this.#entries.peek();
  }

  add(item: T): void {
    this.size++;
    this.#entries.push(item);
  }

  /** Oldest first. */
  list(): T[] {
    return [...this.#entries].filter(this.isMember);
  }

  /** Call this each time that `isMember` has become false for an item. */
  noteDeparture(): void {
    const entries = this.#entries;
    this.size--;
    while (entries.size > 0 && !this.isMember(entries.peek()!)) entries.shift();
    if (entries.size <= this.size * 2) return;
    for (const item of entries.takeAll()) if (this.isMember(item)) entries.push(item);
  }
}
