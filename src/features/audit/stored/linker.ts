import { PulseBusError } from '../../../core/errors';
import type { EngineParts } from '../../../durable/engine/parts';
import type { Ask } from '../../../durable/engine/requests';
import type { Routine } from '../../../durable/engine/routines';
import type { Change } from '../../../durable/store/filters';
import type { FoundRow } from '../../../durable/store/rows';
import type { LogEntry } from '../../../durable/store/transactions';
import { LineFormat, MAX_LINE_BYTES, ORIGIN, roomFor, type Link } from '../chain/format';
import { queueOf } from './names';

const POLL_MS = 200;
const GROUP = { limit: 500, bytes: 1024 * 1024 };
/** A store may compare each row with every id of its filter. */
const IDS_PER_FILTER = 25;
/** A process that was frozen for longer reads again, since the place that it saw free may have been archived. */
const MAX_PAUSE_MS = 60_000;
/** Covers the rounding of a store's clock. */
const CLOCK_SLACK_MS = 5;
const MAX_UNREADABLE_LENGTH = 8192;

/**
 * Moves a trail's waiting lines into its chain, oldest first. Every process of the trail has one.
 *
 * It holds no lock and no lease, so one that is killed or frozen holds up no other. It reads the last
 * line, then the waiting ones, and commits their removal with their new places. If another process
 * has linked anything in between, the first of those places is taken, and the store refuses it all.
 */
export class Linker {
  /** How long the oldest line had waited at the last look. */
  lagMs = 0;
  readonly #queue: string;
  readonly #format: LineFormat;
  #routine: Routine | undefined;
  /** The last line that this process has seen or written. */
  #last: Link = ORIGIN;

  constructor(
    private readonly parts: EngineParts,
    private readonly name: string,
    key: string | Uint8Array | undefined,
  ) {
    this.#queue = queueOf(name);
    this.#format = new LineFormat(key);
  }

  /** Rejects if this process could not continue the chain. */
  async start(): Promise<void> {
    const { requests, routines } = this.parts;
    await this.#readLast((work) => requests.request('read the audit trail', work));
    this.#routine = routines.add('link the audit trail', () => this.#poll());
    this.#routine.runIn(0);
  }

  stop(): void {
    void this.#routine?.stop();
  }

  /** Resolves once every line that was stored before the call is linked, or after about `forMs`. */
  async catchUp(ask: Ask, forMs = Infinity): Promise<void> {
    const { clock } = this.parts;
    const startedAt = clock.now();
    for (let spentMs = 0; spentMs < forMs; spentMs = clock.now() - startedAt) {
      const waitedMs = await this.#look(ask);
      if (waitedMs === undefined || waitedMs < spentMs - CLOCK_SLACK_MS) return;
      if ((await this.#linkGroup(ask, await this.#readLast(ask))) === 'all') return;
    }
  }

  /** Gives the time until the next poll. */
  async #poll(): Promise<number> {
    const ask: Ask = (work) => this.parts.requests.background(work);
    if ((await this.#look(ask)) === undefined) return POLL_MS;
    const known = this.#last;
    const last = await this.#readLast(ask);
    // While another process is linking, to race it would only waste work.
    if (last.seq > known.seq) return POLL_MS;
    return (await this.#linkGroup(ask, last)) === 'some' ? 0 : POLL_MS;
  }

  /** Gives how long the oldest line has waited, if any does. */
  async #look(ask: Ask): Promise<number | undefined> {
    const [glance] = await ask((call) => this.parts.store.glance([this.#queue], call));
    this.lagMs = glance!.oldestWaitingMs ?? 0;
    return glance!.oldestWaitingMs;
  }

  async #readLast(ask: Ask): Promise<Link> {
    const { store, log } = this.parts;
    const known = this.#last;
    const request = { log: this.name, after: 'last' as const, limit: 1, bytes: 0 };
    const [entry] = await ask((call) => store.transactions!.readLog(request, call));
    const last = entry ? this.#linkOf(entry) : ORIGIN;
    if (last.seq < known.seq) {
      log.error(
        { trail: this.name, lastSeq: last.seq, lostSeq: known.seq, lostHead: known.hash },
        'The audit trail has lost its newest lines: they were deleted, or the database was restored',
      );
    }
    return (this.#last = last);
  }

  #linkOf({ place, text }: LogEntry): Link {
    const link = this.#format.check(Buffer.from(text));
    if (typeof link !== 'string' && link.seq === place) return link;
    const reason = typeof link === 'string' ? link : 'the line was added or moved';
    throw new PulseBusError(
      'AUDIT_FAILED',
      `The audit trail ${JSON.stringify(this.name)} cannot be continued from line ${place}: ${reason}. Give every process the same key, restore the line, or begin a trail with another name.`,
    );
  }

  /** Gives how many of the waiting lines it has linked. */
  async #linkGroup(ask: Ask, last: Link): Promise<'all' | 'some' | 'none'> {
    const { store, upkeepClock } = this.parts;
    const readAt = upkeepClock.now();
    const filter = { flow: this.#queue, states: ['waiting' as const] };
    const { rows, next } = await ask((call) => store.find(filter, GROUP, call));
    if (rows.length === 0) return 'all';
    const changes: Change[] = [];
    for (let from = 0; from < rows.length; from += IDS_PER_FILTER) {
      const ids = rows.slice(from, from + IDS_PER_FILTER).map(({ id }) => id);
      changes.push({ filter: { ...filter, ids }, action: { kind: 'cancel' } });
    }
    const { appends, end } = this.#seal(rows, last);
    if (upkeepClock.now() - readAt > MAX_PAUSE_MS) return 'none';
    const unit = { settlements: [], changes, appends };
    const [isWritten] = await ask((call) => store.transactions!.commit([unit], call));
    if (!isWritten) return 'none';
    this.#last = end;
    if (next !== undefined) return 'some';
    this.lagMs = 0;
    return 'all';
  }

  #seal(rows: readonly FoundRow[], last: Link): { appends: LogEntry[]; end: Link } {
    const texts = rows.map(({ text }) => fieldsOf(text));
    const buffer = Buffer.allocUnsafe(Math.max(...texts.map(roomFor)));
    let end = last;
    const appends = rows.map(({ sentAt }, index) => {
      const line = this.#format.seal(buffer, 0, end, Math.floor(sentAt), texts[index]!);
      end = line;
      return { log: this.name, place: line.seq, text: buffer.toString('utf8', 0, line.end - 1) };
    });
    return { appends, end };
  }
}

/** A waiting row that someone has damaged must neither stop the chain nor break its format. */
function fieldsOf(text: string): string {
  if (isFields(text)) return text;
  return JSON.stringify({ msg: 'Unreadable', text: text.slice(0, MAX_UNREADABLE_LENGTH) });
}

function isFields(text: string): boolean {
  if (!text.startsWith('{"msg":') || !text.endsWith('}') || /[\n\r]/.test(text)) return false;
  if (Buffer.byteLength(text) + roomFor('') > MAX_LINE_BYTES) return false;
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
