/** How many readings, a second apart, a rate is taken over. */
const RATE_WINDOW = 5;
const KEPT_DURATIONS = 500;

/** How fast a total has grown over its last few readings. */
export class Rate {
  readonly #readings: { total: number; at: number }[] = [];

  /** @param at In milliseconds. */
  read(total: number, at: number): void {
    if (this.#readings.push({ total, at }) > RATE_WINDOW + 1) this.#readings.shift();
  }

  get perSecond(): number {
    const [first, last] = [this.#readings[0], this.#readings.at(-1)];
    if (!first || !last || last.at === first.at) return 0;
    return ((last.total - first.total) * 1000) / (last.at - first.at);
  }
}

/** The rates of events of which only a share may have been seen, by name. */
export class SampledRates {
  readonly #counts = new Map<string, { seen: number; total: number; rate: Rate }>();

  count(name: string): void {
    const count = this.#counts.get(name);
    if (count) count.seen++;
    else this.#counts.set(name, { seen: 1, total: 0, rate: new Rate() });
  }

  /** Ends the period from `since` to `now`, in which each event seen stands for `weight`. */
  read(weight: number, since: number, now: number): void {
    for (const count of this.#counts.values()) {
      if (count.total === 0) count.rate.read(0, since);
      count.total += count.seen * weight;
      count.seen = 0;
      count.rate.read(count.total, now);
    }
  }

  perSecond(name: string): number {
    return this.#counts.get(name)?.rate.perSecond ?? 0;
  }
}

/** How long the latest attempts took. */
export class Durations {
  readonly #ring: number[] = [];
  #added = 0;
  #sorted: Float64Array | undefined;

  add(ms: number): void {
    this.#ring[this.#added++ % KEPT_DURATIONS] = ms;
    this.#sorted = undefined;
  }

  /** By nearest rank. `share` is above 0, and at most 1. */
  percentile(share: number): number | undefined {
    this.#sorted ??= new Float64Array(this.#ring).sort();
    return this.#sorted[Math.ceil(share * this.#sorted.length) - 1];
  }
}

/** What is measured of one flow. */
export class FlowMeters {
  readonly handled = new Rate();
  readonly failed = new Rate();
  readonly durations = new Durations();
  /** First attempts, by pulse type. */
  readonly takes = new SampledRates();
  readonly sends = new SampledRates();
}
