// What the encoder and the decoder agree on. docs/internals/stored-format.md describes it, and it only grows.

/** @internal */
export type Fields = Readonly<Record<string, unknown>>;

/** @internal The keys that lead from the encoded fields to one value. */
export type Path = readonly (string | number)[];

/** @internal Says that the value at `path` stands for one of this `kind`. Inner values come first. */
export type Revival = readonly [kind: string, path: Path, detail?: unknown];

/**
 * @internal Where encoded fields go.
 * - `store`: JSON that keeps all that a structured clone does.
 * - `event`: JSON for other systems. It has no shared references and no holes, since with those a
 *   few untrusted bytes could stand for more values than a schema would ever finish checking.
 * - `thread`: a structured clone, so only codecs' instances and what holds them need encoding.
 */
export type Target = 'store' | 'event' | 'thread';

/** @internal How deep encoded fields may be nested. A structured clone gives up sooner. */
export const MAX_DEPTH = 3000;

/** @internal The classes of binary data, beside `Buffer` and `ArrayBuffer`. Only newer Nodes have `Float16Array`. */
export const VIEW_CLASSES: readonly string[] = [
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float16Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
];
