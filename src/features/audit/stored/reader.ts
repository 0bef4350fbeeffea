import type { Transport } from '../../../bus/contracts/transport';
import { withManagingSession } from '../../../durable/engine/managing-session';
import type { EngineParts } from '../../../durable/engine/parts';
import type { Session } from '../../../durable/engine/session';
import type { LogEntry, LogRequest } from '../../../durable/store/transactions';
import { endsWithHash, followsHash, ORIGIN } from '../chain/format';
import { checkHoldsTrails, DEFAULT_NAME, queueOf } from './names';

const PAGE = { limit: 2000, bytes: 1024 * 1024 };
/** Places begin at 1, but a row that was added by hand may have any. */
const BEFORE_ALL = Number.MIN_SAFE_INTEGER;

/** Reads the linked lines of a stored trail, up to the one that was last when it began. */
export class TrailReader {
  #first: LogEntry | undefined;
  #end = BEFORE_ALL;

  private constructor(
    private readonly parts: EngineParts,
    readonly name: string,
  ) {}

  /** `owner` is named if the transport is refused. */
  static use<T>(
    owner: string,
    { transport, name = DEFAULT_NAME }: { transport: Transport; name?: string | undefined },
    work: (reader: TrailReader) => Promise<T>,
  ): Promise<T> {
    checkHoldsTrails(owner, transport);
    return withManagingSession(transport, async (session: Session) => {
      const reader = new TrailReader(session.parts, name);
      reader.#end = (await reader.#read('last', 1))[0]?.place ?? BEFORE_ALL;
      [reader.#first] = await reader.#read(BEFORE_ALL, 1);
      return work(reader);
    });
  }

  /** The place of the oldest line that is still there. */
  get firstPlace(): number {
    return this.#first?.place ?? 1;
  }

  /** How much has been read, from 0 to 1, once the lines after `from` have been up to `place`. */
  shareOf(from: number, place: number): number {
    const start = Math.max(from, this.firstPlace - 1);
    return (place - start) / (this.#end - start);
  }

  /** The place to read after, so as to begin with the line that follows `hash`. Nothing if no line has or follows it. */
  async placeOf(hash = ORIGIN.hash, signal?: AbortSignal): Promise<number | undefined> {
    if (hash === ORIGIN.hash || followsHash(this.#first?.text ?? '', hash)) return BEFORE_ALL;
    // The head of an earlier export is most often near the end.
    for (let to = this.#end, span = PAGE.limit; to >= this.firstPlace; to -= span, span *= 2) {
      for await (const page of this.pages(Math.max(to - span, BEFORE_ALL), signal, to)) {
        const found = page.find(({ text }) => endsWithHash(text, hash));
        if (found) return found.place;
      }
    }
    return undefined;
  }

  async *pages(after: number, signal?: AbortSignal, to = this.#end): AsyncGenerator<LogEntry[]> {
    while (after < to) {
      signal?.throwIfAborted();
      const page = (await this.#read(after, PAGE.limit)).filter(({ place }) => place <= to);
      if (page.length === 0) return;
      yield page;
      after = page.at(-1)!.place;
    }
  }

  async countUnlinked(): Promise<number> {
    const { requests, store } = this.parts;
    const [counts] = await requests.request(
      'count the audit lines that are not linked',
      (call) => store.counts([queueOf(this.name)], call),
      requests.backgroundTimeoutMs,
    );
    return counts!.waiting;
  }

  #read(after: LogRequest['after'], limit: number): Promise<LogEntry[]> {
    const { requests, store } = this.parts;
    const request = { log: this.name, after, limit, bytes: PAGE.bytes };
    return requests.request('read the audit trail', (call) =>
      store.transactions!.readLog(request, call),
    );
  }
}
