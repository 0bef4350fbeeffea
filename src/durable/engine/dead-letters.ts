import type { DeadLetterStore, StoredDeadLetter } from '../../bus/contracts/transport';
import { loggedHeaders } from '../../bus/delivery/headers';
import { readFailure } from '../format/stored-failure';
import type { RowFilter } from '../store/filters';
import type { FoundRow } from '../store/rows';
import type { FlowQueue } from './flow-queue';
import type { EngineParts } from './parts';

const PAGE_SIZE = 500;
const PAGE_BYTES = 4 * 2 ** 20;

/** The dead rows of one bus's flows. */
export class StoredDeadLetters implements DeadLetterStore {
  constructor(
    private readonly parts: EngineParts,
    private readonly queues: ReadonlyMap<string, FlowQueue>,
    private readonly loggedNames: readonly string[],
  ) {}

  async count(flow: string): Promise<number> {
    const { requests, store } = this.parts;
    const names = [this.queues.get(flow)!.name];
    const what = `count the dead letters of flow ${flow}`;
    return (await requests.request(what, (call) => store.counts(names, call)))[0]!.dead;
  }

  async ids(flow: string, limit: number, offset: number): Promise<string[]> {
    const ids: string[] = [];
    for await (const { id } of this.#find(flow, {})) if (ids.push(id) >= offset + limit) break;
    return ids.slice(offset);
  }

  async read(flow: string, ids: readonly string[]): Promise<StoredDeadLetter[]> {
    const found = new Map<string, StoredDeadLetter>();
    for await (const { id, text, dueAt: time, failure, attempts } of this.#find(flow, { ids })) {
      const { pulse, message } = this.parts.format.read(text);
      const { error, attempts: made } = readFailure(failure, attempts);
      const letter = {
        pulse,
        flow,
        reason: 'failed' as const,
        error,
        attempts: made,
        ...loggedHeaders(message?.userHeaders, this.loggedNames),
      };
      found.set(id, { id, time, letter, correlationId: message?.correlationId });
    }
    return ids.flatMap((id) => found.get(id) ?? []);
  }

  async replay(flow: string, ids: readonly string[]): Promise<number> {
    const { requests, store } = this.parts;
    const queue = this.queues.get(flow)!;
    const filter: RowFilter = { flow: queue.name, states: ['dead'], ids };
    const { count } = await requests.request('replay dead letters', (call) =>
      store.change({ filter, action: { kind: 'replay' } }, { limit: ids.length }, call),
    );
    queue.queued += count;
    queue.wake?.();
    return count;
  }

  async *#find(flow: string, fields: Partial<RowFilter>): AsyncGenerator<FoundRow> {
    const { requests, store } = this.parts;
    const filter: RowFilter = { flow: this.queues.get(flow)!.name, states: ['dead'], ...fields };
    let after: string | undefined;
    do {
      const page = { limit: PAGE_SIZE, bytes: PAGE_BYTES, after, newestFirst: true };
      const what = `read the dead letters of flow ${flow}`;
      const { rows, next } = await requests.request(what, (call) => store.find(filter, page, call));
      yield* rows;
      after = next;
    } while (after !== undefined);
  }
}
