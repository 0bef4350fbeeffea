import type { AsyncResource } from 'node:async_hooks';
import type { Rider } from '../../bus/contracts/transport';
import type { Baggage } from '../../bus/delivery/baggage';
import { deferred, type Deferred } from '../../core/promises';

/** A line's fields, as plain JSON data, and roughly how many characters they take. */
export interface Line {
  readonly fields: { msg: string } & Record<string, unknown>;
  readonly size: number;
}

/** A file takes text, and a store a row for a queue. A logger needs the fields, for its own redaction. */
export type EntryForm = 'json' | { readonly queue: string } | 'fields';

/** One line on its way to a sink. */
export class Entry {
  state: 'unqueued' | 'queued' | 'written' = 'unqueued';
  /** When it was queued, in epoch milliseconds. */
  time = 0;
  // A logger's `mixin` reads the sender's async context, and `pulseDestination` the baggage.
  context: AsyncResource | undefined = undefined;
  baggage: Baggage | undefined = undefined;
  readonly size: number;
  // It has one of these three until it has been written.
  fields: Line['fields'] | undefined = undefined;
  json = '';
  rider: Rider | undefined = undefined;
  #failure: { readonly error: unknown } | undefined;
  #outcome: Deferred<void> | undefined;

  constructor(line: Line, form: EntryForm) {
    this.size = line.size;
    if (form === 'fields') this.fields = line.fields;
    else if (form === 'json') this.json = JSON.stringify(line.fields);
    else this.rider = { queue: form.queue, text: JSON.stringify(line.fields) };
  }

  /** Whether it has a failure that `whenWritten` has not yet reported. */
  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /** Gives nothing if it is written already. A failure is reported once, so a retry can queue it again. */
  whenWritten(): Promise<void> | undefined {
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure.error;
    return this.state === 'written' ? undefined : (this.#outcome ??= deferred()).promise;
  }

  succeed(): void {
    this.state = 'written';
    this.fields = this.context = undefined;
    this.json = '';
    this.#outcome?.resolve();
  }

  fail(error: unknown): void {
    this.state = 'unqueued';
    if (this.#outcome) this.#outcome.reject(error);
    else this.#failure = { error };
    this.#outcome = undefined;
  }
}
