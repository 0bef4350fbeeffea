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
const PAGE = { limit: 1000, bytes: 8 * 2 ** 20 };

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

  /** Whether all the saga's pulses that are due wait behind stuck steps. */
  async isBlocking(): Promise<boolean> {
    if (this.count === 0) return false;
    const { requests, store } = this.parts;
    const ask: Ask = (work) => requests.request('look for durable pulses', work);
    const [counts] = await ask((call) => store.counts([this.saga], call));
    if (counts!.retrying + counts!.running > 0) return false;
    let behind = 0;
    let after: string | undefined;
    do {
      const request = { ...PAGE, after };
      const page = await ask((call) => store.find(stuckSteps(this.saga), request, call));
      for (const key of page.rows.flatMap(({ failure }) => heldKeyOf(failure) ?? []))
        behind += await this.#countRows(ask, {
          flow: this.saga,
          states: ['waiting'],
          key: keyText(key),
        });
      after = page.next;
    } while (after !== undefined && behind < counts!.waiting);
    return behind >= counts!.waiting;
  }

  async #countRows(ask: Ask, filter: RowFilter): Promise<number> {
    let count = 0;
    let after: string | undefined;
    do {
      const page = await ask((call) => this.parts.store.count(filter, after, call));
      count += page.count;
      after = page.next;
    } while (after !== undefined);
    return count;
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
    const undos = await requests.background((call) => store.countRecords(filter, call));
    const steps = await this.#countRows((work) => requests.background(work), stuckSteps(this.saga));
    this.count = undos + steps;
    return Math.max(COUNT_MS, REST_FACTOR * (upkeepClock.now() - startedAt));
  }
}
