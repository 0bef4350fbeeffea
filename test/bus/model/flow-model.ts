import { Pulse, type DeadLetter, type RetryLater } from 'pulsebus';
import type { FlowSpec, Send } from './scenario';

export class Modelled extends Pulse {
  /** Its signal, if that withdraws it. */
  withdrawn: AbortSignal | undefined;

  constructor(
    readonly serial: number,
    readonly spec: Send,
  ) {
    super();
  }
}

/** What one flow has been given and has done with it, checked against the contract as it happens. */
export class FlowModel {
  paused = false;
  /** Accepted, and neither begun nor dead. */
  readonly waiting = new Set<Modelled>();
  /** Begun, and not ended. */
  readonly open = new Set<Modelled>();
  /** Begun, and waiting out a `RetryLater`: until when. */
  readonly postponed = new Map<Modelled, number>();
  readonly postponements = new Map<Modelled, number>();
  readonly ends = new Map<Modelled, number>();
  readonly cancelled = new Set<Modelled>();
  handled = 0;
  superseded = 0;
  /** Until when its circuit is open. */
  openUntil = 0;
  /** Until when a `RetryLater` holds back all of it. */
  #heldUntil = 0;
  readonly #starts = new Map<number, number[]>();
  #running = 0;

  constructor(
    readonly name: string,
    readonly spec: FlowSpec,
    private readonly violations: string[],
  ) {}

  get limitsByTenant() {
    return this.spec.rateLimit?.byTenant === true && this.spec.shape !== 'batch';
  }

  accepted(pulse: Modelled) {
    if (!this.spec.types.includes(pulse.spec.type)) return;
    // A drop is announced before the send that caused it.
    if (this.ends.has(pulse)) return;
    this.ends.set(pulse, 0);
    this.waiting.add(pulse);
  }

  attemptBegan(pulses: Modelled[], postponed: number) {
    const { concurrency, shape } = this.spec;
    this.#check(++this.#running <= concurrency, 'ran more than its concurrency');
    this.#check(!this.paused, 'began an attempt while paused');
    const { limit = Infinity, perMs = 0 } = this.spec.rateLimit ?? {};
    const now = performance.now();
    const tenant = this.limitsByTenant ? pulses[0]!.spec.tenant : 0;
    const starts = [...(this.#starts.get(tenant) ?? []), now];
    this.#starts.set(tenant, starts);
    this.#check(now >= (starts.at(-1 - limit) ?? -Infinity) + perMs, 'broke its rate limit');
    this.#check(now >= this.openUntil, 'began an attempt with its circuit open');
    this.#check(now >= this.#heldUntil, 'began an attempt while a RetryLater held it back');
    const counts = pulses.map((pulse) => this.postponements.get(pulse) ?? 0);
    this.#check(postponed === Math.max(...counts), 'miscounted its postponements');
    const isWithdrawn = (pulse: Modelled) => pulse.withdrawn?.aborted && !this.open.has(pulse);
    this.#check(!pulses.some(isWithdrawn), 'began a pulse that was withdrawn');
    const others = [...this.open].filter((other) => !pulses.includes(other));
    if (shape !== 'keyed' && concurrency === 1 && !this.limitsByTenant)
      this.#check(others.length === 0, 'went past a retry');
    for (const pulse of pulses.filter((pulse) => !this.open.has(pulse))) {
      const dueAt = this.postponed.get(pulse);
      this.#check(now >= (dueAt ?? 0), `began ${pulse.serial} before it was due again`);
      const wasWaiting = this.postponed.delete(pulse) || this.waiting.delete(pulse);
      this.#check(wasWaiting, `began ${pulse.serial}, which was not waiting`);
      this.#check(
        ![...others, ...this.postponed.keys()].some((other) => this.#sameKey(pulse, other)),
        'ran one key twice at once',
      );
      const overtaken = [...this.waiting].find((other) => this.#mustPrecede(other, pulse));
      this.#check(
        !overtaken || dueAt !== undefined,
        `began ${pulse.serial} before ${overtaken?.serial}`,
      );
      this.open.add(pulse);
    }
  }

  /** The pulses that it has yet to end, with this tag or any. */
  pending(tag: string | undefined) {
    const all = [...this.waiting, ...this.open, ...this.postponed.keys()];
    return all.filter(({ spec }) => tag === undefined || spec.tag === tag);
  }

  cancel(pulse: Modelled) {
    this.ended(pulse, 'cancelled');
    this.cancelled.add(pulse);
  }

  runNow(pulse: Modelled) {
    if (this.postponed.has(pulse)) this.postponed.set(pulse, 0);
  }

  postpone(pulse: Modelled, { delayMs, wholeFlow }: RetryLater) {
    const dueAt = performance.now() + delayMs;
    // A pulse that was withdrawn ends with its attempt, whatever that asked for.
    if (wholeFlow && !pulse.withdrawn?.aborted) this.#heldUntil = Math.max(this.#heldUntil, dueAt);
    this.open.delete(pulse);
    this.postponed.set(pulse, dueAt);
    this.postponements.set(pulse, (this.postponements.get(pulse) ?? 0) + 1);
  }

  attemptEnded() {
    this.#running--;
  }

  ended(pulse: Modelled, letter?: DeadLetter | 'superseded' | 'cancelled') {
    this.#check(this.spec.types.includes(pulse.spec.type), 'got a pulse that it does not match');
    this.ends.set(pulse, (this.ends.get(pulse) ?? 0) + 1);
    this.waiting.delete(pulse);
    this.open.delete(pulse);
    this.postponed.delete(pulse);
    if (!letter) this.handled++;
    else if (letter === 'superseded') this.superseded++;
    else if (letter !== 'cancelled' && letter.reason === 'failed')
      this.#check(
        letter.attempts === this.spec.attempts,
        'gave up after the wrong number of attempts',
      );
  }

  /** A delayed or deferred pulse joins the queue later, so the order of the calls says nothing about it. */
  #mustPrecede(first: Modelled, second: Modelled) {
    if ([first, second].some(({ spec }) => spec.delayMs ?? spec.deferred)) return false;
    if (this.spec.shape === 'plain' && this.spec.debounce) return first.serial < second.serial;
    if (this.spec.shape === 'keyed')
      return this.#sameKey(first, second) && first.serial < second.serial;
    if (this.limitsByTenant && first.spec.tenant !== second.spec.tenant) return false;
    const ahead = first.spec.priority - second.spec.priority;
    return ahead > 0 || (ahead === 0 && first.serial < second.serial);
  }

  #sameKey(a: Modelled, b: Modelled) {
    return this.spec.shape === 'keyed' && a.spec.key === b.spec.key;
  }

  #check(holds: boolean, violation: string) {
    if (!holds) this.violations.push(`${this.name} ${violation}`);
  }
}
