import { deferred } from '../../core/promises';
import { namesOf, type FlowQueue } from './flow-queue';
import type { Glance } from '../store/claims';
import type { EngineParts } from './parts';
import { Alarm, type Routine } from './routines';

const POLL_MS = 500;
const SOON_MS = 10;
const MAX_IDLE_POLL_MS = 100;
/** The glance is the call that shows a silent server in `health()`, so it does not wait long. */
const MIN_GLANCE_TIMEOUT_MS = 3000;
const COUNT_MS = 1000;
/** Counting may read every row, so a long backlog is counted less often. */
const COUNT_REST_FACTOR = 20;
const COUNT_TIMEOUT_MS = 60_000;

/** Polls the queues of one bus: for rows that are due, for pauses, and for how many wait. */
export class QueueWatch {
  readonly glancing: Routine;
  readonly counting: Routine;
  readonly #due: Alarm;
  /** Each ends the pause of one call to `idle`. */
  readonly #idlers = new Set<() => void>();

  constructor(
    private readonly parts: EngineParts,
    private readonly queues: readonly FlowQueue[],
  ) {
    const { routines, requests, settings, store, clock } = parts;
    const timeoutMs = Math.max(settings.sendTimeoutMs, MIN_GLANCE_TIMEOUT_MS);
    this.glancing = routines.add('look for durable pulses', async () => {
      if (queues.length === 0) return;
      const names = queues.map(({ name }) => name);
      this.#learn(await requests.background((call) => store.glance(names, call), timeoutMs));
      return POLL_MS;
    });
    this.counting = routines.add('count the durable pulses', () => this.#count());
    this.#due = new Alarm(clock, () => this.glancing.wake());
  }

  /** For a row that this process has made due later. */
  expectIn(delayMs: number): void {
    if (this.parts.settings.consume) this.#due.ringIn(delayMs);
  }

  /** For what another process has changed. Many such calls share one glance. */
  glanceSoon(): void {
    this.glancing.runIn(SOON_MS);
  }

  /** Has `idle` look again at once, since this process has ended all that it held. */
  noteQuiet(): void {
    for (const resume of this.#idlers) resume();
  }

  /** Resolves once no process has a pulse of these flows waiting, running or retrying. */
  async idle(isHolding: () => boolean): Promise<void> {
    const { requests, store } = this.parts;
    if (this.queues.length === 0) return;
    let wasBlocked = false;
    for (let pauseMs = 1; ; pauseMs = Math.min(2 * pauseMs, MAX_IDLE_POLL_MS)) {
      const pause = deferred();
      this.#idlers.add(pause.resolve);
      let cancel: (() => void) | undefined;
      try {
        const names = namesOf(this.queues);
        const glances = await requests.request('look for durable pulses', (call) =>
          store.glance(names, call),
        );
        const busy = names.filter((_, index) => glances[index]!.isBusy);
        if (!isHolding() && busy.length === 0) break;
        // This takes several reads, between which a pulse may move on, so it must be seen twice.
        const isBlocked = !isHolding() && (await this.#areBlocked(busy));
        if (isBlocked && wasBlocked && !isHolding()) break;
        wasBlocked = isBlocked;
        cancel = this.parts.upkeepClock.setTimer(pauseMs, pause.resolve, true);
        await pause.promise;
      } finally {
        cancel?.();
        this.#idlers.delete(pause.resolve);
      }
    }
    for (const queue of this.queues) queue.queued = 0;
  }

  stop(): void {
    this.#due.stop();
    this.noteQuiet();
  }

  /** Whether all that these flows have to do waits behind dead letters, and so for a person. */
  async #areBlocked(names: readonly string[]): Promise<boolean> {
    for (const name of names) {
      const driver = this.queues.find((queue) => queue.name === name)?.driver;
      if (!(await driver?.isBlocked())) return false;
    }
    return true;
  }

  #learn(glances: readonly Glance[]): void {
    const now = this.parts.clock.now();
    for (const [index, { oldestWaitingMs, nextDueInMs, isPaused }] of glances.entries()) {
      const queue = this.queues[index]!;
      const hasNews = oldestWaitingMs !== undefined || isPaused !== queue.isPaused;
      queue.oldestDueAt = now - (oldestWaitingMs ?? -Infinity);
      queue.isPaused = isPaused;
      if (nextDueInMs !== undefined) this.expectIn(nextDueInMs);
      if (hasNews) queue.wake?.();
    }
  }

  async #count(): Promise<number | void> {
    const { requests, store, upkeepClock } = this.parts;
    if (this.queues.length === 0) return;
    const startedAt = upkeepClock.now();
    const names = this.queues.map(({ name }) => name);
    const counts = await requests.background((call) => store.counts(names, call), COUNT_TIMEOUT_MS);
    for (const [index, { waiting, retrying }] of counts.entries())
      this.queues[index]!.queued = waiting + retrying;
    const restMs = COUNT_REST_FACTOR * (upkeepClock.now() - startedAt);
    return Math.min(Math.max(COUNT_MS, restMs), COUNT_TIMEOUT_MS);
  }
}
