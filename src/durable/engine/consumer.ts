import { Deque } from '../../core/collections/deque';
import { nextTurn, sliceIsSpent } from '../../core/time-slice';
import type { NextState } from '../store/claims';
import { keyText, NO_KEY, type Row } from '../store/rows';
import { Attempts, type AttemptParts } from './attempts';
import type { FlowQueue } from './flow-queue';
import type { Held } from './leases';
import { Prefetch } from './prefetch';
import { Alarm, type Routine } from './routines';

/** `Infinity` is bounded too, since a process must not take a whole backlog into memory. */
const UNLIMITED_CONCURRENCY = 1000;
const MAX_CLAIM_BYTES = 8 * 2 ** 20;
/** Claims go back to the queue when no attempt could begin for this long. */
const MAX_STALL_MS = 250;
const MAX_UNWRITTEN = 2000;
/** A pulse that has been redelivered this often may be what kills its process. */
const SUSPECT_REDELIVERIES = 2;

export function boundedConcurrency(concurrency: number): number {
  return concurrency === Infinity ? UNLIMITED_CONCURRENCY : concurrency;
}

/** Claims one flow's rows, and begins them as it has room. */
export class Consumer {
  readonly attempts: Attempts;
  readonly #buffer = new Deque<Held>();
  readonly #running = new Set<Promise<void>>();
  readonly #concurrency: number;
  readonly #batchSize: number;
  readonly #mayPrefetch: boolean;
  readonly #prefetch: Prefetch;
  readonly #claiming: Routine;
  readonly #batchAlarm: Alarm;
  readonly #stallAlarm: Alarm;
  readonly #restAlarm: Alarm;
  #isResumed = false;
  #isResting = false;
  #runsAlone = false;
  /** Whether the store may have rows that no claim has seen. */
  #isDue = true;
  /** How many claims it holds: buffered, running, or waiting to be written. */
  #holding = 0;
  #batchDueAt = 0;
  #progressAt = 0;

  constructor(
    private readonly parts: AttemptParts,
    private readonly queue: FlowQueue,
  ) {
    const { name, plan } = queue.flow;
    const slots = plan.transactional ? parts.store.transactions!.maxAttempts : Infinity;
    this.#concurrency = Math.min(boundedConcurrency(plan.concurrency), slots);
    this.#batchSize = plan.batch?.size ?? 1;
    // A crash counts against every claim, so a strict limit on redeliveries leaves none waiting here.
    this.#mayPrefetch =
      parts.settings.maxRedeliveries >= SUSPECT_REDELIVERIES &&
      (!plan.rateLimit || plan.rateLimit.key !== undefined);
    this.#prefetch = new Prefetch(this.#concurrency * this.#batchSize);
    this.attempts = new Attempts(parts, queue, (ms) => this.#rest(ms));
    this.#claiming = parts.routines.add(`claim the pulses of flow ${name}`, () => this.#claim());
    this.#batchAlarm = new Alarm(parts.clock, () => this.#advance());
    this.#stallAlarm = new Alarm(parts.upkeepClock, () => this.#giveBackIfStalled());
    this.#restAlarm = new Alarm(parts.clock, () => {
      this.#isResting = false;
      this.#wake();
    });
    queue.wake = () => this.#wake();
  }

  get isRunning(): boolean {
    return this.#running.size > 0;
  }

  resume(): void {
    this.#isResumed = true;
    // The bus may be in the middle of ending an attempt.
    void Promise.resolve().then(() => this.#wake());
  }

  pause(): void {
    this.#isResumed = false;
  }

  /** The store has the end of one of its claims. `next` is there if that changed the row. */
  onWritten(next: NextState | undefined): void {
    const isQueued = next?.state === 'waiting' || next?.state === 'retrying';
    this.#holding--;
    if (isQueued) this.queue.queued++;
    // The end of a keyed row lets the next of its key run.
    this.#isDue ||= isQueued || this.queue.flow.plan.key !== undefined;
    this.#claimIfRoom();
  }

  /** Resolves once every claim has been handed to the settler. */
  async close(): Promise<void> {
    this.pause();
    this.stop();
    this.#giveBack();
    await Promise.all([this.#claiming.stop(), ...this.#running]);
  }

  /** Ends its timers. */
  stop(): void {
    for (const alarm of [this.#batchAlarm, this.#stallAlarm, this.#restAlarm]) alarm.stop();
    this.attempts.stop();
  }

  get #isOn(): boolean {
    return this.#isResumed && !this.#isResting && !this.queue.isPaused;
  }

  get #hasFreeSlot(): boolean {
    return this.#isOn && !this.#runsAlone && this.#running.size < this.#concurrency;
  }

  /** How many rows to claim now. It waits until that is worth a call, unless a slot is free. */
  get #room(): number {
    const { size: running } = this.#running;
    const unwritten = this.#holding - this.#buffer.size - running * this.#batchSize;
    if (!this.#isOn || this.#runsAlone || unwritten > MAX_UNWRITTEN) return 0;
    // A flow may always hold one pulse, or the others could starve it.
    if (this.parts.leases.freeBytes <= 0 && this.#holding > 0) return 0;
    const { rateLimit } = this.queue.flow.plan;
    const allowed = rateLimit && rateLimit.key === undefined ? rateLimit.limit : Infinity;
    const free = Math.min(this.#concurrency - running, allowed);
    const ahead = this.#mayPrefetch ? this.#prefetch.size : 0;
    const room = free * this.#batchSize + ahead - this.#buffer.size;
    return room >= ahead / 2 ? room : 0;
  }

  #wake(): void {
    this.#isDue = true;
    this.#advance();
  }

  #advance(): void {
    while (this.#hasFreeSlot && this.#isBatchReady()) this.#begin();
    this.queue.buffered = this.#buffer.size;
    if (this.#buffer.size > 0) this.#stallAlarm.ringIn(MAX_STALL_MS);
    this.#claimIfRoom();
  }

  #claimIfRoom(): void {
    if (this.#isDue && this.#room > 0) this.#claiming.wake();
  }

  #isBatchReady(): boolean {
    const { size } = this.#buffer;
    if (size === 0 || size >= this.#batchSize) return size > 0;
    const waitMs = this.#batchDueAt - this.parts.clock.now();
    if (waitMs <= 0) return true;
    this.#batchAlarm.ringIn(waitMs);
    return this.parts.leases.freeBytes <= 0;
  }

  #begin(): void {
    const now = (this.#progressAt = this.parts.upkeepClock.now());
    const batch: Held[] = [];
    while (batch.length < this.#batchSize && this.#buffer.size > 0) {
      const isSuspect = this.#isSuspect(this.#buffer.peek()!);
      if (isSuspect && batch.length > 0) break;
      const held = this.#buffer.shift()!;
      if (this.parts.leases.isSure(held, now)) batch.push(held);
      else this.attempts.giveBack(held);
      if (isSuspect) break;
    }
    if (batch.length === 0) return;
    const running: Promise<void> = this.#run(batch, now).then(() => {
      this.#running.delete(running);
      this.#advance();
    });
    this.#running.add(running);
  }

  #isSuspect({ claim: { redeliveries } }: Held): boolean {
    const { maxRedeliveries } = this.parts.settings;
    return redeliveries >= Math.min(SUSPECT_REDELIVERIES, Math.max(maxRedeliveries, 1));
  }

  async #run(batch: readonly Held[], startedAt: number): Promise<void> {
    const isSuspect = this.#isSuspect(batch[0]!);
    // On its last chance it runs alone, so that only the pulse that kills becomes a dead letter.
    const isLastChance =
      isSuspect && batch[0]!.claim.redeliveries === this.parts.settings.maxRedeliveries;
    if (isLastChance) this.#runsAlone = true;
    if (isSuspect) {
      // If it kills this process too, the pulses that have not begun should not share the blame.
      this.#giveBack();
      if (isLastChance) await Promise.all(this.#running);
      await this.parts.settler.push();
    }
    await this.attempts.run(batch, () => this.#isResumed);
    if (isLastChance) this.#runsAlone = false;
    if (isSuspect) return;
    this.#prefetch.noteAttempt(batch.length, this.parts.upkeepClock.now() - startedAt);
    if (sliceIsSpent()) await nextTurn();
  }

  async #claim(): Promise<void> {
    const { requests, store, settings, leases, clock, upkeepClock } = this.parts;
    const { queue } = this;
    const count = this.#room;
    if (count === 0 || !this.#isDue) return;
    const request = {
      flow: queue.name,
      count,
      bytes: Math.floor(Math.min(Math.max(leases.freeBytes / 2, 1), MAX_CLAIM_BYTES)),
      leaseMs: settings.redeliverAfterMs,
      needsKeys: queue.flow.plan.key !== undefined,
      skip: queue.skip,
    };
    const askedAt = upkeepClock.now();
    this.#isDue = false;
    const { claims, hasMore, keyless } = await leases
      .reserving(request.bytes, () => requests.background((call) => store.claim(request, call)))
      .catch((error: unknown) => {
        this.#isDue = true;
        throw error;
      });
    this.#prefetch.claimMs = upkeepClock.now() - askedAt;
    this.#isDue ||= hasMore;
    if (this.#buffer.size === 0) {
      this.#progressAt = upkeepClock.now();
      this.#batchDueAt = clock.now() + (queue.flow.plan.batch?.maxWaitMs ?? 0);
    }
    for (const claim of claims) this.#buffer.push(leases.hold(claim, queue, askedAt));
    this.#holding += claims.length;
    queue.queued -= claims.length;
    if (!this.#isOn || this.#runsAlone) this.#giveBack();
    this.#advance();
    if (keyless?.length) await this.#giveKeys(keyless);
  }

  /** For rows that were sent before the flow had its `key`. */
  async #giveKeys(rows: readonly Pick<Row, 'id' | 'text'>[]): Promise<void> {
    const { requests, store, format } = this.parts;
    const { flow, name } = this.queue;
    const keys = rows.map(({ id, text }) => {
      try {
        return { id, key: keyText(flow.keyOf(format.read(text).pulse)) };
      } catch {
        return { id, key: NO_KEY };
      }
    });
    this.#isDue = true;
    await requests.background((call) => store.transactions!.setKeys(name, keys, call));
    this.#claimIfRoom();
  }

  /** Begins nothing for a while, and leaves the rows to other processes. */
  #rest(ms: number): void {
    this.#isResting = true;
    this.#giveBack();
    this.#restAlarm.ringIn(ms);
  }

  #giveBackIfStalled(): void {
    const waitedMs = this.parts.upkeepClock.now() - this.#progressAt;
    if (!this.#hasFreeSlot && waitedMs >= MAX_STALL_MS) this.#giveBack();
    this.#advance();
  }

  #giveBack(): void {
    this.#prefetch.reset();
    while (this.#buffer.size > 0) this.attempts.giveBack(this.#buffer.shift()!);
    this.queue.buffered = 0;
  }
}
