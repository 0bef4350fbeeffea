import type { Key } from '../../bus/contracts/flow-plan';
import { noop } from '../../core/promises';
import type { RateLimitOptions } from '../../pulse/flow-options';
import type { RowFilter } from '../store/filters';
import { keyText } from '../store/rows';
import type { FlowQueue } from './flow-queue';
import type { Held } from './leases';
import type { EngineParts } from './parts';
import { Alarm, type Routine } from './routines';

/** Starts are counted in this many steps a period, so that a window is small whatever its limit. */
const STEPS = 100;
/** An attempt begins a little after its start was written, and processes know the store's time only roughly. */
const SHARED_MARGIN_MS = 10;
const RETRY_MS = 250;

/** When attempts began, oldest first, each time with a count. */
type Window = [time: number, count: number][];

interface Allowance {
  window: Window;
  /** That of the shared record that `window` came from. */
  revision: number;
  /** When a pulse of the key last began, or came back. */
  activeAt: number;
  /** The last times given to pulses that were put off: for the first time, and again. */
  newcomersUntil: number;
  returnersUntil: number;
  /** The row that has the time `newcomersUntil`. */
  lastRow?: string;
  /** The last look at whether the pulses that were put off are still there, and the row for the next. */
  check?: { readonly at: number; readonly done: Promise<void>; readonly witness: Witness };
}

/** A row that was put off, and must be in the store until its time unless it is cancelled. */
interface Witness {
  readonly id: string;
  readonly until: number;
}

interface Request {
  readonly key: string;
  readonly allowance: Allowance;
  readonly resolve: (waitMs: number) => void;
}

/**
 * The rate limit of a durable flow that has a `key`, or is `shared`. A pulse whose key is over its
 * limit goes back to the store until a time of its own, so that it holds up no other key.
 */
export class Throttle {
  /** By key, the least recently active first. */
  readonly #allowances = new Map<string, Allowance>();
  readonly #options: RateLimitOptions;
  readonly #sweeper: Alarm;
  readonly #sharing: Routine | undefined;
  #requests: Request[] = [];
  #isStopped = false;

  /** @param storeClock There if the limit is shared, as processes must then agree on the time. */
  constructor(
    private readonly parts: EngineParts,
    private readonly queue: FlowQueue,
    private readonly storeClock: { now(): number } | undefined,
  ) {
    const { name, plan } = queue.flow;
    this.#options = plan.rateLimit!;
    this.#sweeper = new Alarm(parts.upkeepClock, () => this.#sweep());
    this.#sharing =
      storeClock && parts.routines.add(`share the rate limit of flow ${name}`, () => this.#share());
  }

  /** Gives 0 and counts an attempt, or else gives how long the pulse is to wait. A limit by key needs `held`. */
  async admit(rawKey: Key, held?: Held): Promise<number> {
    const hasWaited = held?.claim.isThrottled ?? false;
    const key = keyText(rawKey);
    const { limit, perMs, key: isKeyed } = this.#options;
    const allowance = this.#allowanceOf(key);
    if (held && !hasWaited && allowance.newcomersUntil > this.#now() + perMs)
      await this.#checkLine(allowance, held);
    // A new pulse goes behind those of its key that have been put off.
    const isBehind = !hasWaited && allowance.newcomersUntil > this.#now();
    let waitMs = this.#waitMs(allowance.window);
    if (!isBehind && waitMs === 0) {
      if (this.#sharing) waitMs = await this.#request(key, allowance);
      else this.#count(allowance.window);
    }
    const isAdmitted = !isBehind && waitMs === 0;
    if (isAdmitted || hasWaited) this.#noteActive(key, allowance);
    if (isAdmitted || !isKeyed) return waitMs;
    const line = hasWaited ? 'returnersUntil' : 'newcomersUntil';
    // The times are spread as the window will let them through, so that few have to wait again.
    const spacingMs = (perMs + this.#stepMs + this.#marginMs) / limit;
    allowance[line] = Math.max(allowance[line] + spacingMs, this.#now() + waitMs);
    if (!hasWaited) allowance.lastRow = held?.claim.id;
    return Math.max(Math.ceil(allowance[line] - this.#now()), 1);
  }

  stop(): void {
    this.#isStopped = true;
    this.#sweeper.stop();
    void this.#sharing?.stop();
    for (const { resolve } of this.#requests.splice(0)) resolve(RETRY_MS);
  }

  get #stepMs(): number {
    return this.#options.perMs / STEPS;
  }

  get #marginMs(): number {
    return this.storeClock ? SHARED_MARGIN_MS : 0;
  }

  #now(): number {
    return (this.storeClock ?? this.parts.clock).now();
  }

  #isStale({ activeAt }: Allowance): boolean {
    return this.#now() - activeAt > 2 * (this.#options.perMs + this.#marginMs);
  }

  /** One that is stale starts afresh: the pulses that it put off may have been cancelled. */
  #allowanceOf(key: string): Allowance {
    const known = this.#allowances.get(key);
    if (known && !this.#isStale(known)) return known;
    const fresh = { window: [], revision: 0, activeAt: 0, newcomersUntil: 0, returnersUntil: 0 };
    this.#noteActive(key, fresh);
    return fresh;
  }

  /** Any process may have cancelled the key's backlog, and a new pulse must not wait out its time. */
  #checkLine(allowance: Allowance, { confirmedAt }: Held): Promise<void> {
    const { requests, store, upkeepClock } = this.parts;
    const { check } = allowance;
    // One look serves all the pulses that were claimed before it.
    if (check && check.at > confirmedAt) return check.done;
    const last = { id: allowance.lastRow!, until: allowance.newcomersUntil };
    // The last row may have come since the cancel, so the one that was last at the look before is asked for.
    const { id } = check && check.witness.until > this.#now() ? check.witness : last;
    const filter: RowFilter = {
      flow: this.queue.name,
      states: ['delayed', 'waiting', 'retrying', 'running'],
      ids: [id],
    };
    const done = requests
      .background((call) => store.count(filter, undefined, call))
      .then(({ count }) => {
        if (count === 0)
          Object.assign(allowance, { newcomersUntil: 0, returnersUntil: 0, check: undefined });
      }, noop);
    allowance.check = { at: upkeepClock.now(), done, witness: last };
    return done;
  }

  #noteActive(key: string, allowance: Allowance): void {
    allowance.activeAt = this.#now();
    this.#allowances.delete(key);
    this.#allowances.set(key, allowance);
    this.#sweeper.ringIn(Math.max(this.#options.perMs, RETRY_MS));
  }

  #sweep(): void {
    for (const [key, allowance] of this.#allowances) {
      if (!this.#isStale(allowance))
        return this.#sweeper.ringIn(Math.max(this.#options.perMs, RETRY_MS));
      this.#allowances.delete(key);
    }
  }

  /** How long until `window` has room. It drops the starts that have left it. */
  #waitMs(window: Window): number {
    const { limit, perMs } = this.#options;
    const expired = this.#now() - perMs;
    while (window.length > 0 && window[0]![0] <= expired) window.shift();
    const count = window.reduce((sum, [, starts]) => sum + starts, 0);
    return count < limit ? 0 : Math.ceil(window[0]![0] - expired);
  }

  /** A step has the time of its latest start, so the limit errs towards waiting. */
  #count(window: Window): void {
    const time = this.#now() + this.#marginMs;
    const last = window.at(-1);
    const stepOf = (at: number): number => Math.floor(at / this.#stepMs);
    if (!last || stepOf(last[0]) < stepOf(time)) return void window.push([time, 1]);
    window[window.length - 1] = [Math.max(last[0], time), last[1] + 1];
  }

  #request(key: string, allowance: Allowance): Promise<number> {
    if (this.#isStopped || this.#sharing!.failure) return Promise.resolve(RETRY_MS);
    return new Promise((resolve) => {
      this.#requests.push({ key, allowance, resolve });
      this.#sharing!.wake();
    });
  }

  /** Writes the starts that are asked for. Where another process wrote first, it reads and tries again. */
  async #share(): Promise<void> {
    let requests = this.#requests.splice(0);
    try {
      while (requests.length > 0) requests = await this.#write(requests);
    } catch (error) {
      for (const { resolve } of [...requests, ...this.#requests.splice(0)]) resolve(RETRY_MS);
      throw error;
    }
  }

  /** Gives the requests that have to be made again. */
  async #write(all: readonly Request[]): Promise<Request[]> {
    const { requests, store } = this.parts;
    const space = `rate ${this.queue.name}`;
    const drafts = new Map<string, { allowance: Allowance; window: Window; granted: Request[] }>();
    for (const request of all) {
      const { key, allowance } = request;
      const draft = drafts.get(key) ?? { allowance, window: [...allowance.window], granted: [] };
      const waitMs = this.#waitMs(draft.window);
      if (waitMs > 0) {
        request.resolve(waitMs);
        continue;
      }
      this.#count(draft.window);
      drafts.set(key, draft).get(key)!.granted.push(request);
    }
    const expiresInMs = Math.ceil(2 * this.#options.perMs) + 1000;
    const writes = [...drafts].map(([key, { window, allowance }]) => {
      const text = JSON.stringify(window);
      return { space, key, text, expiresInMs, ifRevision: allowance.revision };
    });
    if (writes.length === 0) return [];
    const isWritten = await requests.background((call) => store.writeRecords(writes, call));
    const beaten = [...drafts].filter(([, { allowance, window, granted }], index) => {
      if (!isWritten[index]) return true;
      Object.assign(allowance, { window, revision: allowance.revision + 1 });
      for (const { resolve } of granted) resolve(0);
      return false;
    });
    if (beaten.length === 0) return [];
    const keys = beaten.map(([key]) => key);
    const records = await requests.background((call) => store.readRecords(space, keys, call));
    return beaten.flatMap(([, { granted }], index) => {
      const { text = '[]', revision = 0 } = records[index] ?? {};
      for (const { allowance } of granted)
        Object.assign(allowance, { window: JSON.parse(text) as Window, revision });
      return granted;
    });
  }
}
