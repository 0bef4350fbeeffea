import type { Call } from '../../store/call';
import type {
  Directory,
  RecordFilter,
  RecordWrite,
  Registration,
  StoredRecord,
  Subscription,
} from '../../store/directory';
import type { Continued, PageRequest } from '../../store/filters';
import { directoryOf, madeOf, recordOf, type RecordFields } from './answers';
import type { Database } from './database';
import { storedFlow, storedName, wholeName } from './names';
import { checkPosition, finite, recordIdOf, type RequestWriter } from './requests';

const RECORD_POSITION = /^[\da-f]{32}$/;

/** The half of the store that keeps what processes share: flows, subscriptions and records. */
export class PostgresDirectory {
  constructor(
    protected readonly database: Database,
    protected readonly writer: RequestWriter,
  ) {}

  async directory(call: Call): Promise<Directory> {
    return directoryOf(await this.database.ask('directory', {}, call));
  }

  async register(flows: readonly Registration[], call: Call): Promise<void> {
    const names = flows.flatMap(({ flow, subscribesTo, keyField = '' }) => [
      flow,
      keyField,
      ...subscribesTo,
    ]);
    const shortened = names
      .map((name) => [storedName(name), wholeName(name)] as const)
      .filter(([stored, whole]) => stored !== whole);
    const request = {
      names: Object.fromEntries(shortened),
      window_ms: this.writer.windowMs,
      flows: flows.map(({ flow }) => storedFlow(flow)),
      subscriptions: flows.flatMap(({ flow, subscribesTo, keyField }) =>
        subscribesTo.map((type) => ({
          type: storedName(type),
          flow: storedFlow(flow),
          key_field: keyField && storedName(keyField),
        })),
      ),
    };
    await this.database.ask('register', request, call);
  }

  async unsubscribe(
    flow: string,
    subscriptions: readonly Subscription[],
    call: Call,
  ): Promise<void> {
    const revisions = Object.fromEntries(
      subscriptions.map(({ type, revision }) => [storedFlow(type), revision]),
    );
    await this.database.ask('unsubscribe', { flow: storedFlow(flow), revisions }, call);
  }

  async setPaused(flow: string, isPaused: boolean, call: Call): Promise<void> {
    await this.database.ask('set_paused', { flow: storedFlow(flow), is_paused: isPaused }, call);
  }

  rename(from: string, to: string, call: Call): Promise<boolean> {
    return this.database.ask('rename', { from: storedFlow(from), to: storedFlow(to) }, call);
  }

  async forget(flow: string, call: Call): Promise<void> {
    await this.database.ask('forget', { flow: storedFlow(flow) }, call);
  }

  async readRecords(
    space: string,
    keys: readonly string[],
    call: Call,
  ): Promise<(StoredRecord | undefined)[]> {
    const request = { space: storedName(space), ids: keys.map(recordIdOf) };
    const found = await this.database.ask<RecordFields[]>('read_records', request, call);
    const byId = new Map(found.map((fields) => [fields[0], recordOf(fields)]));
    return request.ids.map((id) => byId.get(id));
  }

  async listRecords(
    filter: RecordFilter,
    { limit, after }: PageRequest,
    call: Call,
  ): Promise<Continued & { records: StoredRecord[] }> {
    // One more than is asked for tells whether there is another page.
    const page = { limit: finite(limit) + 1, after: checkPosition(after, RECORD_POSITION) };
    const request = { ...this.#filterOf(filter), ...page };
    const found = await this.database.ask<RecordFields[]>('read_records', request, call);
    const next = found.length > limit ? found[limit - 1]?.[0] : undefined;
    return { records: found.slice(0, limit).map(recordOf), next };
  }

  countRecords(filter: RecordFilter, call: Call): Promise<number> {
    return this.database.ask('count_records', this.#filterOf(filter), call);
  }

  async writeRecords(
    writes: readonly (RecordWrite & { readonly ifRevision?: number | undefined })[],
    call: Call,
  ): Promise<boolean[]> {
    const request = { records: writes.map(this.writer.record) };
    return madeOf(await this.database.ask('write_records', request, call), writes.length);
  }

  #filterOf({ space, label }: RecordFilter): object {
    return { space: storedName(space), label: label && this.writer.text(label) };
  }
}
