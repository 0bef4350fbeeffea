import type { FoundDeadLetter, Page } from '../../../bus/contracts/managing';
import type { Selection } from '../../../bus/contracts/pulse-place';
import { viewOf, type Nexus } from '../../../bus/nexus';
import type { BusView } from '../../../bus/view';
import { messageOf } from '../../../core/describe';
import { MemoryLetters } from '../../managing/memory-letters';
import { changeIn, readPage } from '../../managing/places';
import { reported, Scope } from '../../managing/scope';
import type { Job, LetterRef } from '../protocol';

/** How many stored letters are changed by their ids at once. */
const STEP = 100;
const MIN_SEARCH_STEP = 2000;
/** Each read goes through all the letters in memory, so a search makes no more reads of them than this. */
const MAX_MEMORY_READS = 6;
const DEAD: Selection = { states: ['dead'] };

/** A dead letter, wherever it is kept. */
export interface KeptLetter extends FoundDeadLetter {
  readonly ref: LetterRef;
}

export interface KeptPage extends Page<KeptLetter> {
  /** Why it has only the letters in memory. */
  problem?: string;
}

/** The ids of letters, by the flow that they are stored for. Those in memory have none. */
export type ChosenIds = Map<string | undefined, string[]>;

/** `nexus.deadLetters`, and what it lacks: memory alone during an outage, and many ids at once. */
export class KeptLetters {
  readonly #bus: BusView;

  constructor(private readonly nexus: Nexus) {
    this.#bus = viewOf(nexus);
  }

  /** How many letters a search reads at once. */
  get searchStep(): number {
    return Math.max(MIN_SEARCH_STEP, Math.ceil(this.#bus.deadLetters.size / MAX_MEMORY_READS));
  }

  /** Newest first. A transport that fails does not hide the letters in memory. */
  async read(
    flow: string | undefined,
    limit: number,
    after: string | undefined,
  ): Promise<KeptPage> {
    const page = { limit, after, newestFirst: true };
    const memory = this.#memoryOf(flow);
    const { items, ...rest } = await this.nexus.deadLetters
      .find({ flow }, page)
      .catch(async (error: unknown) => ({
        ...(await readPage<FoundDeadLetter>([memory], DEAD, page)),
        problem: messageOf(error),
      }));
    return { ...rest, items: items.map((letter) => Object.assign(letter, { ref: refOf(letter) })) };
  }

  async find(ref: LetterRef): Promise<KeptLetter | undefined> {
    const { id, storedFor: flow } = ref;
    if (flow !== undefined && !this.#bus.settings.transport) return undefined;
    const { items } = await (flow === undefined
      ? readPage<FoundDeadLetter>([this.#memoryOf(undefined)], { ...DEAD, ids: [id] }, {})
      : this.nexus.deadLetters.find({ flow, id }));
    return items[0] && { ...items[0], ref };
  }

  /** @param isRoutine Whether a replay passes over the failed commands of sagas. */
  change(
    action: Job['action'],
    chosen: ChosenIds,
    isRoutine: boolean,
    onStep?: (count: number) => void,
  ): Promise<number> {
    const change = { kind: action === 'replay' ? action : ('cancel' as const) } as const;
    const selection = { ...DEAD, isUnguarded: (isRoutine && action === 'replay') || undefined };
    return reported(this.#bus, { action }, async (report) => {
      const step = (count: number): void => (report(count), onStep?.(count));
      for (const [flow, ids] of chosen) {
        if (flow === undefined)
          await this.#memoryOf(flow).change({ ...selection, ids }, change, step);
        else
          await new Scope(this.#bus, flow).withPlaces(async (places) => {
            for (let start = 0; start < ids.length; start += STEP) {
              this.#bus.checkOpen();
              await changeIn(
                places,
                { ...selection, ids: ids.slice(start, start + STEP) },
                change,
                step,
              );
            }
          });
      }
    });
  }

  #memoryOf(flow: string | undefined): MemoryLetters {
    return new MemoryLetters(this.#bus, new Scope(this.#bus, flow).has);
  }
}

/** The id of a stored letter ends in the name of its queue, after an @. */
function refOf({ id, flow }: FoundDeadLetter): LetterRef {
  return id.includes('@') ? { id, storedFor: flow } : { id };
}

/** Says only what is known of a letter that `find` does not give. */
export function whyMissing({ storedFor }: LetterRef): string {
  const elsewhere = storedFor
    ? ''
    : ' A letter in memory is also lost in a restart, and only its own process has it.';
  return `This dead letter is gone. It may have been replayed or discarded, or have made room for newer.${elsewhere}`;
}
