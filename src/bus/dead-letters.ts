import { aSyncFunction, checkValue, immediate } from '../core/options';
import type { DeadLetter, DeadLetters } from './contracts/dead-letter';
import type { StoredDeadLetter } from './contracts/transport';
import type { Parts } from './parts';
import type { DeadLetterEntry } from './reporting/ledger';

type DeadLetterParts = Pick<
  Parts,
  'settings' | 'ledger' | 'lanes' | 'admission' | 'acceptor' | 'intake' | 'transportSender'
>;

/** How many letters are loaded, or replayed, in one request to a transport. */
const PAGE_SIZE = 100;

/** The dead letters in memory and those in the transport, as one list. */
export class BusDeadLetters implements DeadLetters {
  readonly #parts: DeadLetterParts;

  constructor(parts: DeadLetterParts) {
    this.#parts = parts;
  }

  // Bound, so that they can be destructured.
  readonly list = async (): Promise<DeadLetter[]> => {
    const { ledger, settings } = this.#parts;
    const kept = [...ledger.deadLetters];
    const stored: StoredDeadLetter[] = [];
    for (const flow of this.#durableFlows())
      for await (const one of this.#read(flow, settings.deadLetterCapacity)) stored.push(one);
    return [...kept, ...stored.sort((a, b) => a.time - b.time)].map(({ letter }) => letter);
  };

  readonly replay = async (
    which: (letter: DeadLetter) => boolean = () => true,
  ): Promise<number> => {
    checkValue('deadLetters.replay', 'which', which, aSyncFunction);
    const { ledger, admission, intake } = this.#parts;
    admission.checkOpen(intake.senderOf(undefined) !== undefined);
    // All are chosen first, so that none is replayed if `which` throws.
    const kept = new Set(
      [...ledger.deadLetters].filter(({ letter }) => immediate('which', which(letter))),
    );
    const chosen = new Map(this.#durableFlows().map((flow) => [flow, [] as string[]]));
    for (const [flow, ids] of chosen)
      for await (const { id, letter } of this.#read(flow, Infinity))
        if (immediate('which', which(letter))) ids.push(id);
    let replayed = this.replayKept((entry) => kept.has(entry));
    const store = this.#parts.transportSender.session?.deadLetters;
    for (const [flow, ids] of chosen)
      for (const page of pagesOf(ids)) replayed += await store!.replay(flow, page);
    return replayed;
  };

  /** Replays the chosen letters of those in memory, or none if `which` throws. */
  replayKept(which: (entry: DeadLetterEntry) => boolean): number {
    const { ledger, admission, acceptor, intake } = this.#parts;
    const { deadLetters } = ledger;
    admission.checkOpen(intake.senderOf(undefined) !== undefined);
    const chosen = new Set([...deadLetters].filter(which));
    for (const entry of deadLetters.takeAll()) if (!chosen.has(entry)) deadLetters.push(entry);
    for (const { envelope, lane } of chosen) acceptor.replay(envelope.copy(), lane);
    return chosen.size;
  }

  #durableFlows(): string[] {
    return this.#parts.lanes.all.flatMap(({ plan }) => (plan.durable ? plan.name : []));
  }

  /** The newest `limit`, oldest first. */
  async *#read(flow: string, limit: number): AsyncGenerator<StoredDeadLetter> {
    if (limit === 0) return;
    const store = this.#parts.transportSender.session!.deadLetters;
    const ids = await store.ids(flow, limit, 0);
    for (const page of pagesOf(ids.reverse())) yield* await store.read(flow, page);
  }
}

function* pagesOf<T>(items: readonly T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += PAGE_SIZE)
    yield items.slice(start, start + PAGE_SIZE);
}
