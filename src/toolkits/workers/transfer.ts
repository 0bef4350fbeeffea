import type { MessagePort } from 'node:worker_threads';
import { anObject, arrayOf, checkValue, rule, secret } from '../../core/options';

/** What moves to another thread without a copy, such as `ArrayBuffer`s and `MessagePort`s. */
export type TransferList = NonNullable<Parameters<MessagePort['postMessage']>[1]>;

// A wrong item is most often a view of the task's data, which an error must not show.
export const aTransferList = secret(
  arrayOf(
    rule(
      'an ArrayBuffer (for a typed array, its .buffer) or another transferable object',
      (item) => anObject.accepts(item) && !ArrayBuffer.isView(item),
    ),
  ),
);
const aCarrier = secret(rule('an object', (value) => typeof value === 'object' && value !== null));

// On the global object, since a bundled task module may hold its own copy of this file.
const LISTS = Symbol.for('pulsebus.transferLists');
const lists = ((globalThis as { [LISTS]?: WeakMap<object, TransferList> })[LISTS] ??= new WeakMap<
  object,
  TransferList
>());

/**
 * Marks a task's request or result so that the buffers in `list` move without a copy. Mark the
 * whole value, and not a part of it. Returns `value`.
 *
 * @example
 * export function reverse(bytes: Uint8Array<ArrayBuffer>) {
 *   return transfer(bytes.reverse(), [bytes.buffer]);
 * }
 */
export function transfer<T extends object>(value: T, list: TransferList): T {
  checkValue('transfer', 'value', value, aCarrier);
  checkValue('transfer', 'list', list, aTransferList);
  lists.set(value, list);
  return value;
}

/** The list that `value` was marked with. Taking it removes the mark. */
export function takeTransferList(value: unknown): TransferList | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const list = lists.get(value);
  if (list) lists.delete(value);
  return list;
}
