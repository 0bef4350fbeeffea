const TWO_DIGITS = Array.from({ length: 100 }, (_, number) => String(number).padStart(2, '0'));

/** @internal What `toISOString` gives, several times as fast, or `null` for an invalid date. */
export function isoTextOf(date: Date): string | null {
  const year = date.getUTCFullYear();
  if (Number.isNaN(year)) return null;
  if (year < 1000 || year > 9999) return date.toISOString();
  const day = `${year}-${TWO_DIGITS[date.getUTCMonth() + 1]}-${TWO_DIGITS[date.getUTCDate()]}`;
  const minute = `${TWO_DIGITS[date.getUTCHours()]}:${TWO_DIGITS[date.getUTCMinutes()]}`;
  const ms = date.getUTCMilliseconds();
  const second = `${TWO_DIGITS[date.getUTCSeconds()]}.${TWO_DIGITS[Math.floor(ms / 10)]}${ms % 10}`;
  return `${day}T${minute}:${second}Z`;
}
