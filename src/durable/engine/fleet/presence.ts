import { hostname } from 'node:os';
import type { DurableFlow, TransportHost } from '../../../bus/contracts/transport';
import { storedNamesOf, versionOf } from '../../../pulse/definition';
import type { Call } from '../../store/call';
import type { Store } from '../../store/store';

/** The space of the records in which running processes tell of themselves. */
export const PROCESSES = 'processes';
const PAGE_SIZE = 500;
const MAX_PROBLEMS = 20;

/** What a running process tells the others. Later releases may add to it. */
export interface Presence {
  readonly id: string;
  readonly host: string;
  readonly pid: number;
  readonly startedAt: number;
  readonly problems: readonly string[];
  /** The durable flows that it consumes. */
  readonly flows: readonly FlowPresence[];
}

export interface FlowPresence {
  readonly name: string;
  /** Each stored name that it can read and handle, with the newest version. */
  readonly types: readonly (readonly [type: string, version: number])[];
  readonly subscribesTo: readonly string[];
  readonly keyField?: string | undefined;
}

export function typesOf({ types }: DurableFlow): FlowPresence['types'] {
  return types.flatMap((type) =>
    storedNamesOf(type).map((name) => [name, versionOf(type)] as const),
  );
}

/** Gives the function that describes this process as it is at the moment. */
export function describeProcess(
  id: string,
  host: TransportHost,
  consumes: boolean,
): () => Presence {
  const flows = (consumes ? host.flows : []).map((flow) => ({
    name: flow.name,
    types: typesOf(flow),
    subscribesTo: flow.subscribesTo,
    keyField: flow.plan.keyField,
  }));
  const own = { id, host: hostname(), pid: process.pid, startedAt: Date.now(), flows };
  return () => ({ ...own, problems: host.problems().slice(0, MAX_PROBLEMS) });
}

export async function readProcesses(store: Store, call: Call): Promise<Presence[]> {
  const all: Presence[] = [];
  let after: string | undefined;
  do {
    const page = await store.listRecords({ space: PROCESSES }, { limit: PAGE_SIZE, after }, call);
    for (const { text } of page.records) all.push(JSON.parse(text) as Presence);
    after = page.next;
  } while (after !== undefined);
  return all;
}
