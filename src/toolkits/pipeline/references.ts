import { types } from 'node:util';

/** Keeps the search of a large result cheap. What lies past the limit counts as hidden. */
const MAX_VALUES = 1000;

export interface References<Match> {
  readonly matches: Match[];
  /** The value holds a function, a getter or a class instance, which may refer to anything. */
  readonly mayHideMore: boolean;
}

/** Searches fields, arrays, maps and sets for the objects that `match` knows. It calls no getter. */
export function findReferences<Match>(
  root: object,
  match: (value: object) => Match | undefined,
): References<Match> {
  const matches: Match[] = [];
  let mayHideMore = false;
  let valuesLeft = MAX_VALUES;
  // A set's iterator also visits what is added meanwhile.
  const toSearch = new Set([root]);
  for (const container of toSearch) {
    if (isLeaf(container)) continue;
    // Looking into a proxy would run the user's code.
    const isProxy = types.isProxy(container);
    mayHideMore ||= isProxy || !isPlainData(container);
    if (isProxy) continue;
    for (const value of valuesIn(container)) {
      if (--valuesLeft < 0) return { matches, mayHideMore: true };
      if (!isObject(value)) continue;
      const matched = match(value);
      if (matched === undefined) toSearch.add(value);
      else matches.push(matched);
    }
  }
  return { matches, mayHideMore };
}

export function isObject(value: unknown): value is object {
  return typeof value === 'object' ? value !== null : typeof value === 'function';
}

function isLeaf(value: object): boolean {
  return ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value) || types.isDate(value);
}

function isPlainData(value: object): boolean {
  if (Array.isArray(value) || types.isMap(value) || types.isSet(value)) return true;
  const prototype: unknown = Object.getPrototypeOf(value);
  // Not compared with `Object.prototype`, since each realm has its own.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function* valuesIn(container: object): Iterable<unknown> {
  if (Array.isArray(container) || types.isSet(container)) return yield* container;
  if (types.isMap(container)) {
    for (const pair of container) yield* pair;
    return;
  }
  for (const key of Object.keys(container)) {
    const field: { value?: unknown; get?: unknown } | undefined = Object.getOwnPropertyDescriptor(
      container,
      key,
    );
    yield field?.get ?? field?.value;
  }
}
