import type { MessagePort } from 'node:worker_threads';
import type { SharedState } from './shared-state';
import { notCloneable } from '../errors';
import { needsNoMending, packValue } from './packing';
import type { PoolTask } from '../pool-task';
import type { TaskBatch, PoolCommand } from './protocol';
import type { TransferList } from '../transfer';

const MAX_OBJECTS = 8;
const MAX_KEYS = 32;
const NOT_SMALL = Symbol('not small');

/** What the pool posts to one thread. Small tasks go many to a message. */
export class PostBatcher {
  readonly #port: MessagePort;
  readonly #shared: SharedState;
  readonly #onRefused: (ticket: number, error: unknown) => void;
  #batch: TaskBatch = [];

  /** `onRefused` is told of each task whose request cannot be cloned. */
  constructor(
    port: MessagePort,
    shared: SharedState,
    onRefused: (ticket: number, error: unknown) => void,
  ) {
    this.#port = port;
    this.#shared = shared;
    this.#onRefused = onRefused;
  }

  /** Posts at once, and throws if the command cannot be cloned. */
  command(command: PoolCommand): void {
    this.#post(command);
  }

  /** Posts by the next `flush`. */
  add({ ticket, source, request, transferList }: PoolTask): void {
    // Requests that share an object would still share it after one clone, and a task could then
    // change another's request. So a request is copied apart, or else goes by itself.
    const copy = transferList ? NOT_SMALL : tryCopy(request);
    if (copy !== NOT_SMALL) return void this.#batch.push(ticket, source.id, copy);
    this.flush();
    this.#postAlone(ticket, source.id, request, transferList);
  }

  flush(): void {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    try {
      this.#post(batch);
    } catch {
      for (let at = 0; at < batch.length; at += 3)
        this.#postAlone(batch[at] as number, batch[at + 1] as number, batch[at + 2]);
    }
  }

  #postAlone(ticket: number, sourceId: number, value: unknown, transferList?: TransferList): void {
    try {
      const request = packValue(value, 'request', transferList);
      if (needsNoMending(request)) this.#post([ticket, sourceId, value], transferList);
      else this.#post({ kind: 'task', ticket, sourceId, request }, transferList);
    } catch (error) {
      this.#onRefused(ticket, notCloneable('request', error, value));
    }
  }

  #post(message: TaskBatch | PoolCommand, transferList?: TransferList): void {
    this.#port.postMessage(message, transferList);
    this.#shared.announcePost();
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
