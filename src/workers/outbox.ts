import type { MessagePort } from 'node:worker_threads';
import type { Board } from './board';
import type { Job } from './job';
import type { Batch, Order } from './protocol';
import type { TransferList } from './transfer';

const MAX_OBJECTS = 8;
const MAX_KEYS = 32;
const NOT_SMALL = Symbol('not small');

/** What the pool posts to one thread. Small tasks go many to a message. */
export class Outbox {
  readonly #port: MessagePort;
  readonly #board: Board;
  readonly #onRefused: (ticket: number, error: unknown) => void;
  #batch: Batch = [];

  /** `onRefused` is told of each job whose request cannot be cloned. */
  constructor(
    port: MessagePort,
    board: Board,
    onRefused: (ticket: number, error: unknown) => void,
  ) {
    this.#port = port;
    this.#board = board;
    this.#onRefused = onRefused;
  }

  /** Posts at once, and throws if the order cannot be cloned. */
  order(order: Order): void {
    this.#port.postMessage(order);
    this.#board.ring();
  }

  /** Posts by the next `flush`. */
  add({ ticket, source, request, transferList }: Job): void {
    // Requests that share an object would still share it after one clone, and a task could then
    // change another's request. So a request is copied apart, or else goes by itself.
    const copy = transferList ? NOT_SMALL : tryCopy(request);
    if (copy !== NOT_SMALL) return void this.#batch.push(ticket, source.id, copy);
    this.flush();
    this.#post([ticket, source.id, request], transferList);
  }

  flush(): void {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    this.#post(batch);
  }

  #post(batch: Batch, transferList?: TransferList): void {
    try {
      this.#port.postMessage(batch, transferList);
      this.#board.ring();
    } catch (error) {
      if (batch.length === 3) return this.#onRefused(batch[0] as number, error);
      for (let at = 0; at < batch.length; at += 3) this.#post(batch.slice(at, at + 3));
    }
  }
}

function tryCopy(request: unknown): unknown {
  if (typeof request !== 'object' || request === null) return request;
  try {
    return copySmall(request, []);
  } catch {
    // A getter threw. It will throw again in the clone, which reports it.
    return NOT_SMALL;
  }
}

/** Copies a small tree of plain objects and arrays. */
function copySmall(value: object, seen: object[]): unknown {
  if (seen.includes(value) || seen.push(value) > MAX_OBJECTS) return NOT_SMALL;
  const isArray = Array.isArray(value);
  if (isArray ? value.length > MAX_KEYS : Object.getPrototypeOf(value) !== Object.prototype) {
    return NOT_SMALL;
  }
  const copy = (isArray ? Object.assign(value.slice(), value) : { ...value }) as Record<
    string,
    unknown
  >;
  let keys = 0;
  for (const key in copy) {
    if (++keys > MAX_KEYS) return NOT_SMALL;
    const field = copy[key];
    if (typeof field !== 'object' || field === null) continue;
    if ((copy[key] = copySmall(field, seen)) === NOT_SMALL) return NOT_SMALL;
  }
  return copy;
}
