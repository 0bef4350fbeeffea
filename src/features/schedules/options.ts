import { describe, messageOf } from '../../core/describe';
import { lazy } from '../../core/loading/lazy';
import { aName, anObject, aSyncFunction, checkOptions, integerFrom } from '../../core/options';
import { invalidOption, oneOf, required, rule, type Rule, type Rules } from '../../core/options';
import type { Pulse } from '../../pulse/pulse';

const croner = lazy<typeof import('croner')>(() => require('croner'));

/**
 * Sends a pulse at set times. Give it `cron` or `everyMs`.
 *
 * @example
 * { name: 'nightly', cron: '0 3 * * *', timeZone: 'Europe/Paris', pulse: (dueAt) => new CloseDay(dueAt) }
 */
export interface ScheduleOptions {
  /** With the due time it makes the pulse's id, so give it the same in every process. */
  name: string;
  /** Five fields, or six with the seconds first. */
  cron?: string;
  /** For `cron`: an IANA name such as `'Europe/Paris'`. Default: that of the process. */
  timeZone?: string;
  /** A whole number from 1. Ticks fall on its multiples, counted from the epoch. */
  everyMs?: number;
  /** Makes a new pulse for the tick that was due at this time. */
  pulse: (dueAt: Date) => Pulse;
  /** With a transport: at `start`, sends the latest tick that fell due while no process ran. */
  catchUp?: 'last';
  /** Skips a tick while the one before has not ended, in any process. */
  overlap?: 'skip';
}

/** @internal Gives the first tick after a time, or `undefined` if none is left. All in epoch milliseconds. */
export type NextTick = (after: number) => number | undefined;

const rules: Rules<ScheduleOptions> = {
  name: required(aName),
  cron: aName,
  timeZone: aName,
  everyMs: integerFrom(1),
  pulse: required(aSyncFunction),
  catchUp: oneOf('last'),
  overlap: oneOf('skip'),
};

/** @internal It throws for a wrong schedule, so that the error can name it. */
export const someSchedules: Rule = rule('an array of schedules', (value) => {
  if (!Array.isArray(value) || !Array.from(value).every(anObject.accepts)) return false;
  const names = new Set<string>();
  for (const schedule of value as ScheduleOptions[]) {
    checkOptions(ownerOf(schedule), schedule, rules);
    if (nextTickOf(schedule)(Date.now()) === undefined)
      throw invalidOption(
        ownerOf(schedule),
        'its "cron" matches no date. Check the day and month.',
      );
    if (names.has(schedule.name))
      throw invalidOption(ownerOf(schedule), 'two schedules have this "name". Rename one.');
    names.add(schedule.name);
  }
  return true;
});

/** @internal */
export function nextTickOf(schedule: ScheduleOptions): NextTick {
  const { cron, timeZone, everyMs } = schedule;
  const refuse = (problem: string): never => {
    throw invalidOption(ownerOf(schedule), problem);
  };
  if ((cron === undefined) === (everyMs === undefined)) refuse('give it "cron" or "everyMs".');
  if (everyMs !== undefined) {
    if (timeZone !== undefined) refuse('"timeZone" is for "cron". Remove it.');
    return (after) => (Math.floor(after / everyMs) + 1) * everyMs;
  }
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    refuse(`${describe(timeZone)} is no time zone. Use an IANA name, such as 'Europe/Paris'.`);
  }
  try {
    // croner would read this as one date.
    if (cron!.includes(':')) throw new Error('a colon has no place in one');
    const options = { mode: '5-or-6-parts', fixedTimeRule: 'no-wildcard' } as const;
    const pattern = new (croner().Cron)(cron!, { ...options, timezone: timeZone });
    return (after) => pattern.nextRun(new Date(after))?.getTime();
  } catch (error) {
    return refuse(`${describe(cron)} is no cron expression of 5 or 6 fields: ${messageOf(error)}`);
  }
}

/** @internal The last tick after `after` and up to `upTo`. It looks back in growing spans, since there may be millions. */
export function latestTick(nextTick: NextTick, after: number, upTo: number): number | undefined {
  for (let spanMs = 1; ; spanMs *= 2) {
    const from = Math.max(upTo - spanMs, after);
    let latest: number | undefined;
    for (let tick = nextTick(from); tick !== undefined && tick <= upTo; tick = nextTick(tick))
      latest = tick;
    if (latest !== undefined || from === after) return latest;
  }
}

/** @internal */
export function checkCatchUp(schedule: ScheduleOptions, transport: unknown): void {
  if (!schedule.catchUp || transport) return;
  throw invalidOption(
    ownerOf(schedule),
    '"catchUp" needs a "transport", which keeps its last tick.',
  );
}

function ownerOf({ name }: ScheduleOptions): string {
  return `Schedule ${describe(name)}`;
}
