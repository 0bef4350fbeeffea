import type { BusView } from '../../bus/view';
import { noop } from '../../core/promises';
import type { EngineParts } from '../../durable/engine/parts';
import type { Ask } from '../../durable/engine/requests';
import type { Routine } from '../../durable/engine/routines';
import { heldKeyOf } from '../../durable/format/stored-failure';
import type { RowFilter } from '../../durable/store/filters';
import { keyText } from '../../durable/store/rows';
import { SAGA_NAMES, spaceOf } from './record';

const COUNT_MS = 1000;
/** Counting may read every dead letter, so many of them are counted less often. */
const REST_FACTOR = 20;
/** Up to this many, each step has them counted again, since it may be the replay of one. */
const FEW = 100;
const MAX_BLOCKING = 1000;
const MAX_BLOCKING_BYTES = 8 * 2 ** 20;

/** The dead letters that hold up instances of a saga. */
export function stuckSteps(saga: string): RowFilter {
  return { flow: saga, states: ['dead'], holdsKey: true };
}

/** Keeps count of one saga's stuck instances, for `health()`, which may ask no server. */
export class StuckWatch {
  count = 0;
  readonly #counting: Routine;
  #isAnnounced = false;

  constructor(
    private readonly view: BusView,
    private readonly parts: EngineParts,
    private readonly saga: string,
  ) {
    this.#counting = parts.routines.add(`look for stuck instances of saga ${saga}`, () =>
      this.#run(),
    );
    this.recount();
  }

  /** `idle` waits for it, so that `health()` is then up to date. */
  recount(): void {
    if (this.count > FEW) return;
    const { activity } = this.view;
    const { requests, settings } = this.parts;
    activity.begin();
    void requests
      .run(() => this.#counting.run(), settings.sendTimeoutMs, [])
      .catch(noop)
      .then(() => activity.end());
  }

  /** Whether all the saga's pulses that are due wait behind stuck steps. With many of those, it says no. */
  async isBlocking(): Promise<boolean> {
    if (this.count === 0) return false;
    const { requests, store } = this.parts;
    const ask: Ask = (work) => requests.request('look for durable pulses', work);
    const page = { limit: MAX_BLOCKING, bytes: MAX_BLOCKING_BYTES };
    const { rows } = await ask((call) => store.find(stuckSteps(this.saga), page, call));
    let behind = 0;
    for (const key of rows.flatMap(({ failure }) => heldKeyOf(failure) ?? [])) {
      const filter: RowFilter = { flow: this.saga, states: ['waiting'], key: keyText(key) };
      behind += (await ask((call) => store.count(filter, undefined, call))).count;
    }
    const { waiting, retrying, running } = (
      await ask((call) => store.counts([this.saga], call))
    )[0]!;
    return waiting + retrying + running <= behind;
  }

  async #run(): Promise<number> {
    const { requests, store, upkeepClock } = this.parts;
    const startedAt = upkeepClock.now();
    if (!this.#isAnnounced) {
      // A tool that has none of the app's code learns from this which flows are sagas.
      const write = { space: SAGA_NAMES, key: this.saga, text: '{}' };
      await requests.background((call) => store.writeRecords([write], call));
      this.#isAnnounced = true;
    }
    const filter = { space: spaceOf(this.saga), label: 'stuck' };
    let count = await requests.background((call) => store.countRecords(filter, call));
    let after: string | undefined;
    do {
      const page = await requests.background((call) =>
        store.count(stuckSteps(this.saga), after, call),
      );
      count += page.count;
      after = page.next;
    } while (after !== undefined);
    this.count = count;
    return Math.max(COUNT_MS, REST_FACTOR * (upkeepClock.now() - startedAt));
  }
}
