import { prototypesOf, type PulseType } from './pulse';

/** Finds the items that name a pulse class or one of its bases, without looking at any other. */
export class TypeIndex<T> {
  readonly items: T[] = [];
  // Both hold places in `items`.
  readonly #byPrototype = new Map<unknown, number[]>();
  readonly #forAnyType: number[] = [];

  /** With no `types`, the item is found for every class. */
  add(item: T, types: readonly PulseType[] | undefined): void {
    const place = this.items.push(item) - 1;
    if (!types) this.#forAnyType.push(place);
    for (const { prototype } of types ?? []) {
      if (!this.#byPrototype.has(prototype)) this.#byPrototype.set(prototype, []);
      this.#byPrototype.get(prototype)!.push(place);
    }
  }

  /** In the order in which they were added. */
  find(type: PulseType): T[] {
    const named = prototypesOf(type).flatMap((base) => this.#byPrototype.get(base) ?? []);
    const places = [...new Set(named.concat(this.#forAnyType))].sort((a, b) => a - b);
    return places.map((place) => this.items[place]!);
  }
}
