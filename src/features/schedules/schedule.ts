import { createHash } from 'node:crypto';
import type { Conduit } from '../../bus/contracts/conduit';
import { busChannel } from '../../bus/contracts/events';
import type { BusHealth } from '../../bus/contracts/stats';
import type { BusObserver, PulseSource } from '../../bus/reporting/observers';
import { messageOf } from '../../core/describe';
import type { Log } from '../../core/log/safe-log';
import { immediate } from '../../core/options';
import { checkPulse, restoreIdentity, typeOf, type PulseType } from '../../pulse/pulse';
import { nextTickOf, type NextTick, type ScheduleOptions } from './options';

/** Timers do not follow the wall clock, so a long wait looks at it this often. */
const MAX_SLEEP_MS = 60_000;
/** A clock that goes back further has been corrected, and the schedule starts afresh from its new time. */
const MAX_REWIND_MS = 3 * 3_600_000;
/** Each takes a search of the calendar, and a clock may have jumped by years. */
const MAX_MISSED_COUNTED = 1000;

const ticks = busChannel('pulsebus:schedule');

/** Sends one schedule's pulses, from the start of the bus until its shutdown begins. */
export class Schedule implements BusObserver {
  readonly source: PulseSource;
  readonly #options: ScheduleOptions;
  readonly #nextTick: NextTick;
  readonly #sends = new Set<PulseType>();
  readonly #counts = { sent: 0, skipped: 0 };
  #timer: NodeJS.Timeout | undefined;
  #dueAt: number | undefined;
  #isSending = false;
  #isOver = false;
  #problem: string | undefined;

  constructor(
    options: ScheduleOptions,
    private readonly conduit: Conduit,
    private readonly log: Log,
  ) {
    this.#options = { ...options };
    this.#nextTick = nextTickOf(options);
    this.source = { kind: 'schedule', name: options.name, sends: this.#sends };
  }

  started(): void {
    this.#planAfter(Date.now());
  }

  shutdownBegun(): void {
    this.#isOver = true;
    this.#dueAt = undefined;
    clearTimeout(this.#timer);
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
    const wake = (): void => {
      const now = Date.now();
      if (now < plannedAt - MAX_REWIND_MS) return this.#planAfter(now);
      if (now < dueAt) return this.#sleep(dueAt, plannedAt);
      this.#planAfter(now);
      this.#tick(dueAt);
      this.#skipMissed(dueAt, now);
    };
    this.#timer = setTimeout(wake, Math.min(Math.max(dueAt - Date.now(), 0), MAX_SLEEP_MS));
  }

  /** The clock has jumped, or the process was held up, past more than one tick. */
  #skipMissed(after: number, now: number): void {
    let dueAt = this.#nextTick(after);
    for (let left = MAX_MISSED_COUNTED; left > 0 && dueAt !== undefined && dueAt <= now; left--) {
      this.#announce(dueAt, true);
      dueAt = this.#nextTick(dueAt);
    }
  }

  #tick(dueAt: number): void {
    this.#announce(dueAt, this.#isSending);
    if (!this.#isSending) void this.#send(dueAt);
  }

  #announce(dueAt: number, skipped: boolean): void {
    const schedule = this.source.name;
    if (skipped && this.#counts.skipped++ === 0)
      this.log.warn({ schedule }, 'The schedule skipped a tick. health() counts any further ones');
    if (ticks.hasSubscribers) ticks.publish({ schedule, dueAt: new Date(dueAt), skipped });
  }

  async #send(dueAt: number): Promise<void> {
    const { name } = this.source;
    this.#isSending = true;
    try {
      const pulse = immediate('pulse', this.#options.pulse(new Date(dueAt)));
      checkPulse(`Schedule ${name}`, pulse);
      restoreIdentity(pulse, tickId(name, dueAt), pulse.pulseTime);
      this.#sends.add(typeOf(pulse));
      await this.conduit.send(pulse);
      this.#counts.sent++;
      this.#problem = undefined;
    } catch (err) {
      if (!this.#problem) this.log.error({ schedule: name, err }, 'The schedule could not send');
      this.#counts.skipped++;
      this.#problem = `Schedule ${name} could not send its last tick: ${messageOf(err)}`;
    } finally {
      this.#isSending = false;
    }
  }
}

/** The same in every process, so that a transport takes each tick once. It is a UUID of version 8. */
function tickId(name: string, dueAt: number): string {
  const hex = createHash('sha256').update(`${dueAt} ${name}`).digest('hex');
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5');
}
