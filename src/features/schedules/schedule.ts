import { createHash } from 'node:crypto';
import { busChannel } from '../../bus/contracts/events';
import type { PendingPulses } from '../../bus/contracts/managing';
import type { BusHealth } from '../../bus/contracts/stats';
import type { BusObserver, PulseSource } from '../../bus/reporting/observers';
import type { BusView } from '../../bus/view';
import { systemClock, type Clock } from '../../core/clock';
import { messageOf } from '../../core/describe';
import { hasCode } from '../../core/errors';
import { engineOf } from '../../durable/engine/engine-of';
import { checkPulse, restoreIdentity, typeOf, type Pulse, type PulseType } from '../../pulse/pulse';
import { LastTick } from './last-tick';
import {
  checkCatchUp,
  latestTick,
  nextTickOf,
  type NextTick,
  type ScheduleOptions,
} from './options';

/** Timers do not follow the system's clock, so a long wait looks at it this often. */
const MAX_SLEEP_MS = 60_000;
/** A clock that goes back further has been corrected, and the schedule starts afresh from its new time. */
const MAX_REWIND_MS = 3 * 3_600_000;
/** Each takes a search of the calendar, and a clock may have jumped by years. */
const MAX_MISSED_COUNTED = 1000;
const RETRY_MS = 1000;
const QUIET_MS = 60_000;

const ticks = busChannel('pulsebus:schedule');

/** Sends one schedule's pulses, from the start of the bus until its shutdown begins. */
export class Schedule implements BusObserver {
  readonly source: PulseSource;
  readonly needsTransport: boolean;
  readonly #options: ScheduleOptions;
  readonly #nextTick: NextTick;
  readonly #clock: Clock;
  readonly #sends = new Set<PulseType>();
  readonly #counts = { sent: 0, skipped: 0 };
  #logged = { skipped: 0, at: -Infinity };
  #lastTick: LastTick | undefined;
  #cancelSleep: (() => void) | undefined;
  #cancelRetry: (() => void) | undefined;
  #dueAt: number | undefined;
  #isSending = false;
  #isOver = false;
  #problem: string | undefined;

  constructor(
    options: ScheduleOptions,
    private readonly bus: BusView,
    private readonly pending: PendingPulses,
  ) {
    checkCatchUp(options, bus.settings.transport);
    this.#options = { ...options };
    this.#nextTick = nextTickOf(options);
    this.#clock = bus.settings.transport?.clock ?? systemClock;
    this.source = { kind: 'schedule', name: options.name, sends: this.#sends };
    this.needsTransport = options.catchUp !== undefined;
  }

  started(): void {
    const now = this.#clock.now();
    this.#planAfter(now);
    if (!this.needsTransport) return;
    this.#lastTick = new LastTick(engineOf(this.bus)!, this.source.name);
    this.#send(() => this.#catchUp(this.#lastTick!, now));
  }

  shutdownBegun(): void {
    this.#isOver = true;
    this.#dueAt = undefined;
    this.#cancelSleep?.();
    this.#cancelRetry?.();
    this.#logSkips(0);
  }

  addHealth(health: BusHealth): void {
    const nextDueAt = this.#dueAt === undefined ? undefined : new Date(this.#dueAt);
    health.schedules = { ...health.schedules, [this.source.name]: { ...this.#counts, nextDueAt } };
    if (this.#problem && !this.#isOver) health.problems.push(this.#problem);
  }

  #planAfter(time: number): void {
    this.#dueAt = this.#isOver ? undefined : this.#nextTick(time);
    if (this.#dueAt !== undefined) this.#sleep(this.#dueAt, time);
  }

  #sleep(dueAt: number, plannedAt: number): void {
    const clock = this.#clock;
    const wake = (): void => {
      const now = clock.now();
      if (now < plannedAt - MAX_REWIND_MS) return this.#planAfter(now);
      if (now < dueAt) return this.#sleep(dueAt, plannedAt);
      this.#planAfter(now);
      if (this.#isSending) this.#announce(dueAt, true);
      else this.#send(this.#sendingOf(dueAt));
      // The clock has jumped, or the process was held up, past more than one tick.
      this.#skipAll(dueAt, now);
      this.#logSkips(QUIET_MS);
    };
    const maxMs = clock === systemClock ? MAX_SLEEP_MS : Infinity;
    this.#cancelSleep = clock.setTimer(Math.min(Math.max(dueAt - clock.now(), 0), maxMs), wake);
  }

  /** Sends the latest tick that fell due while no process ran. */
  async #catchUp(lastTick: LastTick, startedAt: number): Promise<void> {
    const sentUpTo = await lastTick.read();
    if (sentUpTo === undefined) return lastTick.write(startedAt);
    const dueAt = latestTick(this.#nextTick, sentUpTo, startedAt);
    if (dueAt === undefined) return;
    await this.#sendingOf(dueAt)();
    this.#skipAll(sentUpTo, dueAt - 1);
  }

  /** Gives the work of sending one tick. If that is tried again, it goes on from where it failed. */
  #sendingOf(dueAt: number): () => Promise<void> {
    const { name, overlap } = this.#options;
    const id = tickId(name, dueAt);
    const tag = overlap && `schedule:${name}`;
    let pulse: Pulse | undefined;
    let isSettled = false;
    return async () => {
      if (!isSettled && tag && (await this.#overlaps(tag, id))) {
        this.#announce(dueAt, (isSettled = true));
      } else if (!isSettled) {
        pulse ??= this.#pulseOf(dueAt, id);
        await this.bus.conduit.send(pulse, tag ? { tag } : undefined);
        isSettled = true;
        this.#counts.sent++;
      }
      await this.#lastTick?.write(dueAt);
    };
  }

  /** Another process may just have sent this very tick, which is no overlap. */
  async #overlaps(tag: string, pulseId: string): Promise<boolean> {
    for (const flow of [undefined, ...this.#subscribers()]) {
      const { items } = await this.pending.find({ tag, flow });
      if (items.some(({ pulse }) => pulse.pulseId !== pulseId)) return true;
    }
    return false;
  }

  /** The flows, of any service, that a published tick may have reached. */
  #subscribers(): string[] {
    if (this.bus.settings.publishes.length === 0) return [];
    const { flows } = engineOf(this.bus)!.fleet.view;
    return [...flows.values()].flatMap(({ name, subscriptions }) =>
      subscriptions.length > 0 ? name : [],
    );
  }

  #pulseOf(dueAt: number, id: string): Pulse {
    this.#announce(dueAt, false);
    const pulse = this.#options.pulse(new Date(dueAt));
    checkPulse(`Schedule ${this.source.name}`, pulse);
    restoreIdentity(pulse, id, pulse.pulseTime);
    this.#sends.add(typeOf(pulse));
    return pulse;
  }

  /** A tick's id makes it safe to send again, so it waits out an outage of the transport. */
  #send(work: () => Promise<void>): void {
    const { name } = this.source;
    const { activity, log } = this.bus;
    this.#isSending = true;
    const sent = (): void => {
      this.#isSending = false;
      this.#problem = undefined;
      this.#logSkips(QUIET_MS);
    };
    const failed = (err: unknown): void => {
      if (!this.#problem) log.error({ schedule: name, err }, 'The schedule could not send');
      this.#problem = `Schedule ${name} could not send its last tick: ${messageOf(err)}`;
      if (hasCode(err, 'TRANSPORT_FAILED') && !this.#isOver) {
        this.#cancelRetry = this.#clock.setTimer(RETRY_MS, () => this.#send(work));
        return;
      }
      this.#isSending = false;
      this.#counts.skipped++;
      this.#logged.skipped++;
    };
    activity.begin();
    void work()
      .then(sent, failed)
      .finally(() => activity.end());
  }

  #skipAll(after: number, upTo: number): void {
    let dueAt = this.#nextTick(after);
    for (let left = MAX_MISSED_COUNTED; left > 0 && dueAt !== undefined && dueAt <= upTo; left--) {
      this.#announce(dueAt, true);
      dueAt = this.#nextTick(dueAt);
    }
  }

  #announce(dueAt: number, skipped: boolean): void {
    if (skipped) this.#counts.skipped++;
    if (ticks.hasSubscribers)
      ticks.publish({ schedule: this.source.name, dueAt: new Date(dueAt), skipped });
  }

  /** Logs how many ticks it has skipped since the last such line, unless that is under `quietMs` old. */
  #logSkips(quietMs: number): void {
    const [at, skipped] = [this.#clock.now(), this.#counts.skipped - this.#logged.skipped];
    if (skipped === 0 || Math.abs(at - this.#logged.at) < quietMs) return;
    this.#logged = { skipped: this.#counts.skipped, at };
    this.bus.log.warn({ schedule: this.source.name, skipped }, 'The schedule skipped ticks');
  }
}

/** The same in every process, so that a transport takes each tick once. It is a UUID of version 8. */
function tickId(name: string, dueAt: number): string {
  const hex = createHash('sha256').update(`${dueAt} ${name}`).digest('hex');
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5');
}
