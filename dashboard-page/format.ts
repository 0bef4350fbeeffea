const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const tenths = new Intl.NumberFormat('en', { maximumFractionDigits: 1 });
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });
const day = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });

export const NONE = '–';
/** For a figure that has not been counted. */
export const UNKNOWN = '?';

export function formatCount(count: number | undefined): string {
  return count === undefined ? UNKNOWN : whole.format(count);
}

export function formatShort(number: number): string {
  return (number < 10 ? tenths : short).format(number);
}

export function formatRate(perSecond: number): string {
  return `${formatShort(perSecond)}/s`;
}

export function formatDuration(ms: number | undefined): string {
  if (ms === undefined) return NONE;
  if (ms < 0.1) return '<0.1 ms';
  const units = [
    [86_400_000, 'd'],
    [3_600_000, 'h'],
    [60_000, 'min'],
    [1000, 's'],
  ] as const;
  const [size, unit] = units.find(([size]) => ms >= size) ?? [1, 'ms'];
  return `${(ms / size < 10 ? tenths : whole).format(ms / size)} ${unit}`;
}

/** With its date, unless that is today. */
export function formatTime(time: number): string {
  const date = day.format(time);
  return date === day.format() ? clock.format(time) : `${date} ${clock.format(time)}`;
}

/** A time, and how far it is from `now`. */
export function formatDue(time: number, now: number): string {
  const distance = formatDuration(Math.max(Math.abs(time - now), 1));
  return `${formatTime(time)} (${time > now ? `in ${distance}` : `${distance} ago`})`;
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function sum<T>(items: readonly T[], valueOf: (item: T) => number | undefined): number {
  return items.reduce((total, item) => total + (valueOf(item) ?? 0), 0);
}
