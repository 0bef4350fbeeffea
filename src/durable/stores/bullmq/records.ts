import type { Call } from '../../store/call';
import type { RecordFilter, StoredRecord } from '../../store/directory';
import type { Continued, PageRequest } from '../../store/filters';
import type { Store } from '../../store/store';
import type { Link } from './link';
import {
  getRecords,
  pageOfRecords,
  putRecords,
  tallyRecords,
  type RecordReply,
} from './lua/records';
import { STEP } from './lua/script';
import { wellFormed } from './names';
import { malformedPosition } from './search';

const quote = (text: string): string => JSON.stringify(text);

/** The small values that processes share. */
export class Records {
  constructor(private readonly link: Link) {}

  async read(space: string, keys: readonly string[]): Promise<(StoredRecord | undefined)[]> {
    const replies = await this.link.run(getRecords, [space, ...keys].map(quote));
    return replies.map((reply) => (reply ? recordOf(reply) : undefined));
  }

  async list(
    filter: RecordFilter,
    { after, limit }: PageRequest,
  ): Promise<Continued & { records: StoredRecord[] }> {
    if (after !== undefined && !/^".*"$/s.test(after)) throw malformedPosition();
    const args = [...argumentsOf(filter), after ?? '', Math.min(limit, STEP)];
    const [next, replies] = await this.link.run(pageOfRecords, args);
    return { next: next ?? undefined, records: replies.map(recordOf) };
  }

  count(filter: RecordFilter, call: Call): Promise<number> {
    return this.link.runInSteps(tallyRecords, argumentsOf(filter), call);
  }

  async write(writes: Parameters<Store['writeRecords']>[0]): Promise<boolean[]> {
    const args = writes.flatMap(({ space, key, ifRevision, label, expiresInMs, text }) => [
      quote(space),
      quote(key),
      ifRevision ?? '',
      label === undefined ? '' : quote(label),
      Number.isFinite(expiresInMs) ? Math.ceil(expiresInMs!) : '',
      wellFormed(text ?? ''),
    ]);
    return (await this.link.run(putRecords, args)).map(Boolean);
  }
}

function argumentsOf({ space, label }: RecordFilter): string[] {
  return [quote(space), label === undefined ? '*' : quote(label)];
}

function recordOf([key, revision, label, text]: RecordReply): StoredRecord {
  return {
    key: JSON.parse(key) as string,
    text,
    revision: Number(revision),
    label: label ? (JSON.parse(label) as string) : undefined,
  };
}
