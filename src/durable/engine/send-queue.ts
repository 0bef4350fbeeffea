import { Deque } from '../../core/collections/deque';
import type { Added, NewPulse } from '../store/rows';
import type { EngineParts } from './parts';
import { atEndOfTick } from './routines';

/** The sends of a group share a deadline, so theirs may differ by no more than this. */
const MAX_GROUP_SPAN_MS = 50;

interface Tick {
  endedAt: number;
}

interface Send {
  /** They are never split between calls. */
  readonly pulses: readonly NewPulse[];
  readonly tick: Tick;
  readonly resolve: (added: Added) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Stores pulses, in order. Those sent in one tick share calls. A send's `sendTimeoutMs` runs from the
 * end of its tick, or from the last group that was stored, so a long burst does not fail. The bus's
 * `maxWaiting` limits how many wait here.
 */
export class SendQueue {
  readonly #waiting = new Deque<Send>();
  #tick: Tick | undefined;
  #calls = 0;
  #storedAt = -Infinity;
  /** Why the last group failed. Those that ran out of time behind it were never tried. */
  #lastError: unknown;

  constructor(private readonly parts: EngineParts) {}

  /** `resolve` is told what came of the first of `pulses`, once all are stored. */
  add(pulses: readonly NewPulse[], resolve: Send['resolve'], reject: Send['reject']): void {
    this.#waiting.push({ pulses, tick: (this.#tick ??= this.#beginTick()), resolve, reject });
  }

  #beginTick(): Tick {
    const tick = { endedAt: Infinity };
    atEndOfTick(() => {
      tick.endedAt = this.parts.upkeepClock.now();
      this.#tick = undefined;
      this.#flush();
    });
    return tick;
  }

  #flush(): void {
    while (this.#calls < this.parts.store.grouping.calls) {
      const first = this.#waiting.peek();
      if (!first || first.tick === this.#tick) return;
      void this.#store(this.#takeGroup(this.#timedFrom(first) + MAX_GROUP_SPAN_MS));
    }
  }

  #timedFrom({ tick }: Send): number {
    return Math.max(tick.endedAt, this.#storedAt);
  }

  #takeGroup(latest: number): Send[] {
    const { pulses, bytes } = this.parts.store.grouping;
    const group: Send[] = [];
    for (let count = 0, length = 0; count < pulses && length < bytes;) {
      const next = this.#waiting.peek();
      if (!next || next.tick.endedAt > latest) break;
      count += next.pulses.length;
      for (const { text } of next.pulses) length += text.length;
      group.push(this.#waiting.shift()!);
    }
    return group;
  }

  async #store(group: readonly Send[]): Promise<void> {
    const { requests, settings, store, upkeepClock } = this.parts;
    const fail = ({ pulses, reject }: Send, error: unknown): void =>
      reject(requests.failure(`store ${pulses[0]!.type}`, error));
    const leftMs = this.#timedFrom(group.at(-1)!) + settings.sendTimeoutMs - upkeepClock.now();
    if (leftMs <= 0) {
      const error = this.#lastError ?? requests.timeout();
      return group.forEach((send) => fail(send, error));
    }
    this.#calls++;
    try {
      const pulses: NewPulse[] = [];
      for (const send of group) pulses.push(...send.pulses);
      let isRepeat = false;
      const answers = await requests.run(
        (call, repeat) => ((isRepeat = repeat), store.add(pulses, call)),
        // Node keeps a list of timers for each distinct delay, so a whole number is cheaper.
        Math.min(Math.ceil(leftMs), settings.sendTimeoutMs),
        ['away', 'conflict'],
      );
      this.#storedAt = upkeepClock.now();
      this.#lastError = undefined;
      let index = 0;
      for (const send of group) {
        const own = answers.slice(index, (index += send.pulses.length));
        const answer = own.find((one) => !('flows' in one)) ?? own[0]!;
        if (!('flows' in answer)) fail(send, answer);
        // A second try finds what the first one stored, which is no duplicate of the sender's.
        else send.resolve(isRepeat ? { ...answer, duplicates: 0 } : answer);
      }
    } catch (error) {
      this.#lastError = error;
      for (const send of group) fail(send, error);
    }
    this.#calls--;
    // The senders that were just answered may send again, and should share a call with those that wait.
    if (this.#waiting.size > 0) this.#tick ??= this.#beginTick();
  }
}
