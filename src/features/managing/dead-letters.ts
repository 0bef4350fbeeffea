import type { DeadLetter } from '../../bus/contracts/dead-letter';
import type {
  DeadLetterFilter,
  DeadLetterPageOptions,
  DeadLetters,
  FoundDeadLetter,
  Page,
  ReplayOptions,
} from '../../bus/contracts/managing';
import type { PulseAction, PulsePlace, Selection } from '../../bus/contracts/pulse-place';
import type { BusView } from '../../bus/view';
import {
  anObject,
  aSyncFunction,
  checkOptions,
  checkValue,
  immediate,
  rule,
} from '../../core/options';
import { loggedFilter, selectionOf } from './filters';
import { MemoryLetters } from './memory-letters';
import { changeIn, checkPage, countIn, listingBytes, readPage } from './places';
import { reported, Scope } from './scope';

type Which = (letter: DeadLetter) => boolean;

/** How many stored letters are read, or replayed by their ids, at once. */
const STEP = 100;
const LIST_IS_CUT =
  'The dead letters are too big for the heap, so list gave only the newest. Page through them with deadLetters.find';
const ALL: Selection = { states: ['dead'] };
const REPLAYABLE: Selection = { ...ALL, isUnguarded: true };
const aChoice = rule(
  `a filter, or ${aSyncFunction.takes}`,
  (value) => aSyncFunction.accepts(value) || anObject.accepts(value),
);

/** The dead letters of a bus's memory and of its transport, as one list. Its methods are bound. */
export class BusDeadLetters implements DeadLetters {
  constructor(private readonly bus: BusView) {}

  readonly list = async (): Promise<DeadLetter[]> => {
    const kept = Array.from(this.bus.deadLetters, ({ letter }) => letter);
    const stored: FoundDeadLetter[] = [];
    const places = this.#connectedPlaces();
    let room = listingBytes();
    for (const [index, place] of places.entries()) {
      const newest: FoundDeadLetter[] = [];
      // Each flow has a share, so that the big letters of one hide none of another's.
      const reserved = room * (1 - 1 / (places.length - index));
      for await (const [letter, bytes] of newestOf(
        place,
        ALL,
        this.bus.settings.deadLetterCapacity,
      )) {
        if (room < reserved && newest.length > 0) {
          this.bus.log.warn({ flow: place.flow, listed: newest.length }, LIST_IS_CUT);
          break;
        }
        newest.push(letter);
        room -= bytes;
      }
      while (newest.length > 0) stored.push(newest.pop()!);
    }
    return kept.concat(
      stored.sort((a, b) => a.time.getTime() - b.time.getTime()).map(plainLetterOf),
    );
  };

  readonly find = async (
    filter?: DeadLetterFilter,
    page: DeadLetterPageOptions = {},
  ): Promise<Page<FoundDeadLetter>> => {
    const selection = selectionOf('deadLetters.find', 'dead', filter);
    checkPage('deadLetters.find', selection, page);
    const scope = new Scope(this.bus, filter?.flow);
    const memory = new MemoryLetters(this.bus, scope.has);
    return scope.withPlaces((stored) =>
      readPage<FoundDeadLetter>([memory, ...stored], selection, page),
    );
  };

  readonly count = async (filter?: DeadLetterFilter): Promise<number> => {
    const selection = selectionOf('deadLetters.count', 'dead', filter);
    const scope = new Scope(this.bus, filter?.flow);
    const memory = new MemoryLetters(this.bus, scope.has);
    return scope.withPlaces((stored) => countIn([memory, ...stored], selection));
  };

  readonly discard = async (filter: DeadLetterFilter): Promise<number> =>
    this.#change('discard', filter, { kind: 'cancel' });

  readonly replay = async (
    which?: DeadLetterFilter | Which,
    options?: ReplayOptions,
  ): Promise<number> => {
    if (which !== undefined) checkValue('deadLetters.replay', 'which', which, aChoice);
    checkOptions('deadLetters.replay', options, { change: aSyncFunction });
    const action = { kind: 'replay' as const, change: options?.change };
    if (typeof which === 'object') return this.#change('replay', which, action);
    const report = {
      action: action.kind,
      filter: which ? undefined : { all: true },
      changed: action.change && true,
    };
    this.bus.checkOpen(this.bus.callingAttempt());
    return reported(this.bus, report, (onStep) =>
      which
        ? this.#replayChosen((letter) => immediate('which', which(letter)), action, onStep)
        : changeIn(
            [new MemoryLetters(this.bus, () => true), ...this.#connectedPlaces()],
            REPLAYABLE,
            action,
            onStep,
          ),
    );
  };

  /** All are chosen first, so that none is replayed if `which` throws. */
  async #replayChosen(
    which: Which,
    action: PulseAction,
    onStep: (count: number) => void,
  ): Promise<void> {
    const kept = new Set(
      Array.from(this.bus.deadLetters, ({ letter }) => letter).filter((letter) => which(letter)),
    );
    const chosen = new Map(this.#connectedPlaces().map((place) => [place, [] as string[]]));
    for (const [place, ids] of chosen)
      for await (const [letter] of newestOf(place, REPLAYABLE, Infinity))
        if (which(plainLetterOf(letter))) ids.push(letter.id);
    await new MemoryLetters(this.bus, (_, letter) => kept.has(letter)).change(ALL, action, onStep);
    for (const [place, ids] of chosen)
      while (ids.length > 0)
        await place.change({ ...REPLAYABLE, ids: ids.splice(-STEP) }, action, onStep);
  }

  #change(
    use: 'discard' | 'replay',
    filter: DeadLetterFilter,
    action: PulseAction,
  ): Promise<number> {
    const selection = selectionOf(`deadLetters.${use}`, use, filter);
    const scope = new Scope(this.bus, filter.flow);
    const changed = ('change' in action && action.change && true) || undefined;
    return reported(
      this.bus,
      { action: use, filter: loggedFilter(filter), changed },
      async (onStep) => {
        await new MemoryLetters(this.bus, scope.has).change(selection, action, onStep);
        await scope.withPlaces((stored) => changeIn(stored, selection, action, onStep));
      },
    );
  }

  /** Until the bus has started, `list` and a replay with no filter know only its memory. */
  #connectedPlaces(): PulsePlace[] {
    const { session, flows } = this.bus;
    return (
      session?.stored.placesOf(flows.flatMap(({ plan }) => (plan.durable ? plan.name : []))) ?? []
    );
  }
}

/** Newest first, so that the letters which come meanwhile cannot keep it from ending. */
async function* newestOf(
  place: PulsePlace,
  selection: Selection,
  most: number,
): AsyncGenerator<[letter: FoundDeadLetter, bytes: number]> {
  for (let left = most, after: string | undefined; left > 0;) {
    const { listed, next } = await place.read(selection, {
      limit: Math.min(left, STEP),
      after,
      newestFirst: true,
    });
    for (const { item, bytes = 0 } of listed) yield [item as FoundDeadLetter, bytes];
    left = next === undefined ? 0 : left - listed.length;
    after = next;
  }
}

function plainLetterOf({
  pulse,
  flow,
  reason,
  error,
  attempts,
  headers,
}: FoundDeadLetter): DeadLetter {
  return { pulse, flow, reason, error, attempts, ...(headers && { headers }) };
}
