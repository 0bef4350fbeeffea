// How users' text is stored. docs/postgres-format.md describes it, and it must not change.
import { createHash } from 'node:crypto';
import type { Key } from '../../../bus/contracts/flow-plan';

const MAX_NAME_LENGTH = 100;
/** Follows a flow's stored name, in the name of the queue for its pulses that have keys. */
export const KEYED = '/keyed';

/** Any text as a name that pg-boss takes for a queue, and that is short enough for an index. */
export function storedName(text: string): string {
  const name = text.replace(/[^\w-]/g, (unit) => {
    return `.${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
  return name.length <= MAX_NAME_LENGTH ? name : `${name.slice(0, 50)}..${digest(name)}`;
}

/** A flow has two queues, since a queue cannot change whether it orders by key. */
export function queuesOf(flow: string): [plain: string, keyed: string] {
  const name = storedName(flow);
  return [name, name + KEYED];
}

/** As in memory, `1` and `'1'` are two keys. */
export function storedKey(key: Key): string {
  return digest(typeof key === 'string' ? JSON.stringify(key) : String(key));
}

/** The key of the pulses whose own cannot be had. They run in order, one at a time. */
export const NO_KEY = '-';

export function isKey(value: unknown): value is Key {
  return typeof value === 'string' || typeof value === 'number';
}

const float = new Float32Array(1);
const bits = new Int32Array(float.buffer);

/** pg-boss's integer priority for any finite number: a float's bits sort as its size does. */
export function storedPriority(priority: number): number {
  float[0] = Math.abs(priority);
  return Math.sign(priority) * bits[0]!;
}

function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}
