import { currentBaggage } from '../delivery/async-context';
import { commonBaggage, withBaggage, type Baggage } from '../delivery/baggage';

const SUMMARY_EVERY_MS = 1000;

/** What has happened of one kind since its last line. */
interface Tally<Detail> {
  readonly since: number;
  count: number;
  detail: Detail;
  baggage?: Baggage;
}

/** Logs what may happen in floods: the first of each kind at once, then a count each second. */
export class SummaryLog<Kind, Detail = void> {
  readonly #recent = new Map<Kind, Tally<Detail>>();
  #timer: NodeJS.Timeout | undefined;

  /** @param write Is given the detail of the latest. */
  constructor(private readonly write: (kind: Kind, count: number, detail: Detail) => void) {}

  /** Whether it has counts that it has yet to log. */
  get isPending(): boolean {
    return this.#timer !== undefined;
  }

  note(kind: Kind, detail: Detail): void {
    const tally = this.#recent.get(kind);
    if (!tally || (tally.count === 0 && performance.now() - tally.since >= SUMMARY_EVERY_MS)) {
      this.#recent.set(kind, { since: performance.now(), count: 0, detail });
      return this.write(kind, 1, detail);
    }
    const baggage = currentBaggage();
    tally.count++;
    tally.detail = detail;
    tally.baggage = commonBaggage(tally.baggage ?? baggage, baggage);
    this.#timer ??= setTimeout(() => this.flush(), SUMMARY_EVERY_MS).unref();
  }

  flush(): void {
    if (this.#recent.size === 0) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const tallies = [...this.#recent];
    this.#recent.clear();
    for (const [kind, { count, detail, baggage }] of tallies)
      if (count > 0) withBaggage(baggage, () => this.write(kind, count, detail));
  }
}
