import type { Fleet, FleetFlow } from '../../bus/contracts/managing';
import type { ActionReport, Selection, StoredPulses } from '../../bus/contracts/pulse-place';
import { leaveReport } from './command-reports';
import type { ManagingParts } from './parts';
import { StoredPlace, storeTime } from './stored-place';

/** Finds and changes what one store keeps, for a bus or for a command. */
export class StoreManager implements StoredPulses {
  constructor(private readonly parts: ManagingParts) {}

  now(): Promise<number> {
    return storeTime(this.parts);
  }

  async directory(): Promise<{ flows: string[]; has(flow: string): boolean }> {
    await this.parts.fleet.refresh();
    const { view } = this.parts.fleet;
    const flows = [...view.flows.keys()].filter((name) => view.storedNameOf(name) === name);
    return { flows: flows.sort(), has: (flow) => view.flows.has(flow) };
  }

  knows(flow: string): boolean {
    return this.parts.fleet.view.flows.has(flow);
  }

  placesOf(flows: readonly string[]): StoredPlace[] {
    const { view } = this.parts.fleet;
    return [...new Set(flows.map((flow) => view.storedNameOf(flow)))].flatMap((current) =>
      [...view.formerNamesOf(current), current].map(
        (name) => new StoredPlace(this.parts, name, current),
      ),
    );
  }

  async cancelIn(
    transaction: unknown,
    flows: readonly string[],
    selection: Selection,
    onEnd: (committed: boolean) => void,
  ): Promise<number[]> {
    const { requests, store } = this.parts;
    const places = flows.map((flow) => this.placesOf([flow]));
    const changes = places.flat().map((place) => ({
      filter: place.filterOf(selection),
      action: { kind: 'cancel' as const },
    }));
    const written = await requests.requestOnce('cancel pulses in a transaction', () =>
      store.transactions!.write({ changes }, transaction, onEnd),
    );
    const changed = [...written.changed];
    return places.map(({ length }) => sum(changed.splice(0, length)));
  }

  async setPaused(flow: string, isPaused: boolean): Promise<void> {
    const { requests, store, fleet } = this.parts;
    const name = fleet.view.storedNameOf(flow);
    await requests.request(`${isPaused ? 'pause' : 'resume'} flow ${flow}`, (call) =>
      store.setPaused(name, isPaused, call),
    );
    await this.parts.heed(name, 'pause', 0);
  }

  async statusOf(flows: readonly string[]): Promise<FleetFlow[]> {
    const { requests, store, fleet } = this.parts;
    const groups = flows.map((flow) => this.placesOf([flow]).map(({ name }) => name));
    const names = groups.flat();
    if (names.length === 0) return [];
    const [counts, glances] = await Promise.all([
      requests.request('count the durable pulses', (call) => store.counts(names, call)),
      requests.request('look for durable pulses', (call) => store.glance(names, call)),
    ]);
    return groups.map((group) => {
      const [rows, seen] = [counts.splice(0, group.length), glances.splice(0, group.length)];
      return {
        waiting: sum(rows.map(({ waiting, retrying }) => waiting + retrying)),
        delayed: sum(rows.map(({ delayed }) => delayed)),
        running: sum(rows.map(({ running }) => running)),
        deadLetters: sum(rows.map(({ dead }) => dead)),
        oldestWaitingMs: Math.floor(Math.max(0, ...seen.map((one) => one.oldestWaitingMs ?? 0))),
        paused: seen.at(-1)!.isPaused,
        consumers: fleet.view.countConsumers(group.at(-1)!),
      };
    });
  }

  async fleet(): Promise<Fleet> {
    const { flows } = await this.directory();
    const { view } = this.parts.fleet;
    const statuses = await this.statusOf(flows);
    const processes = view.processes
      .toSorted((a, b) => a.startedAt - b.startedAt)
      .map(({ id, host, pid, startedAt, flows: consumed, problems }) => ({
        id,
        host,
        pid,
        startedAt: new Date(startedAt),
        flows: consumed.map(({ name }) => view.storedNameOf(name)),
        problems: [...problems],
      }));
    return { processes, flows: Object.fromEntries(flows.map((flow, at) => [flow, statuses[at]!])) };
  }

  leaveReport(flow: string, report: ActionReport): Promise<void> {
    return leaveReport(this.parts, this.parts.fleet.view.storedNameOf(flow), report);
  }
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, one) => total + one, 0);
}
