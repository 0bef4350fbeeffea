// A command has no log and no audit trail. It leaves a record, which a process of the app takes and logs.
import { randomUUID } from 'node:crypto';
import type { ActionReport } from '../../bus/contracts/pulse-place';
import type { Call } from '../store/call';
import type { Store } from '../store/store';
import type { ManagingParts } from './parts';

const REPORTS = 'commands';
/** A flow that no process has for this long is taken to be gone. */
const KEEP_MS = 7 * 86_400_000;
const PAGE_SIZE = 100;

export async function leaveReport(
  { requests, store }: ManagingParts,
  flow: string,
  report: ActionReport,
): Promise<void> {
  const key = `${Date.now()}-${randomUUID()}`;
  const write = {
    space: REPORTS,
    key,
    text: JSON.stringify({ flow, report }),
    expiresInMs: KEEP_MS,
  };
  await requests.request('record the command', (call) => store.writeRecords([write], call));
}

/** Of the processes that want a report, the one that deletes its record gets it. */
export async function takeReports(
  store: Store,
  ask: <T>(work: (call: Call) => Promise<T>) => Promise<T>,
  wants: (flow: string) => boolean,
  take: (report: ActionReport) => void,
): Promise<void> {
  let after: string | undefined;
  do {
    const request = { limit: PAGE_SIZE, after };
    const page = await ask((call) => store.listRecords({ space: REPORTS }, request, call));
    for (const { key, text, revision } of page.records) {
      const { flow, report } = JSON.parse(text) as { flow: string; report: ActionReport };
      if (!wants(flow)) continue;
      const write = { space: REPORTS, key, text: undefined, ifRevision: revision };
      const [isTaken] = await ask((call) => store.writeRecords([write], call));
      if (isTaken) take(report);
    }
    after = page.next;
  } while (after !== undefined);
}
