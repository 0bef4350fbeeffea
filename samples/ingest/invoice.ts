import { parseDate } from './dates';

export interface Invoice {
  readonly number: string;
  readonly customer: string;
  /** As in 2025-03-31. */
  readonly date: string;
  readonly cents: number;
}

/** An invoice as a parser found it, and where: "line 3", say. */
export interface InvoiceRecord {
  readonly place: string;
  readonly fields: readonly (readonly [name: string, value: unknown])[];
}

export const FIELDS = ['number', 'customer', 'date', 'total'] as const;

export function fieldName(spelling: string): string {
  return spelling.trim().toLowerCase();
}

/** Throws an error that names the place, the field and the fix. */
export function toInvoice({ place, fields }: InvoiceRecord): Invoice {
  function read<T>(
    name: (typeof FIELDS)[number],
    parse: (text: string) => T | undefined,
    example = '',
  ): T {
    const [value, ...others] = fields
      .filter(([key]) => fieldName(key) === name)
      .map(([, value]) => value);
    if (others.length > 0) throw new Error(`${place} has more than one ${name}.`);
    const text = typeof value === 'string' || typeof value === 'number' ? tidy(String(value)) : '';
    if (text === '') throw new Error(`${place} has no ${name}.`);
    if (/\p{Cc}/u.test(text)) throw new Error(`${place} has a control character in its ${name}.`);
    const parsed = parse(text);
    if (parsed !== undefined) return parsed;
    throw new Error(
      `${place} has the ${name} ${JSON.stringify(text)}, which is invalid or ambiguous. Write it as in ${example}.`,
    );
  }
  return {
    number: read('number', String),
    customer: read('customer', String),
    date: read('date', parseDate, '2025-03-31'),
    cents: read('total', parseCents, '1234.50'),
  };
}

/** Makes plain digits of wide ones, and one space of any run of spaces and line breaks. */
function tidy(text: string): string {
  return text
    .normalize()
    .replace(/[！-～]/g, (wide) => wide.normalize('NFKC'))
    .replace(/\s+/g, ' ')
    .trim();
}

/** Takes 1234.5, 1,234.50 and 1.234,50. Not 1,234, which is a thousand or one by where you live. */
function parseCents(written: string): number | undefined {
  // Spreadsheets write 1.2345E+03 for 1234.5, and accountants (15.00) or 15.00- for -15.00.
  const text = /^-?\d(\.\d+)?e[-+]?\d+$/i.test(written)
    ? Number(written).toLocaleString('en', { minimumFractionDigits: 2, maximumFractionDigits: 20 })
    : written.replace(/^\((.*)\)$|^(.*)-$/, '-$1$2');
  const match =
    /^(?<sign>[-−+]?)(?<whole>\d+|\d{1,3}(?<group>[.,'’\s])\d{3}(\k<group>\d{3})*)((?<point>[.,])(?<fraction>\d\d?))?$/.exec(
      text,
    );
  if (!match) return undefined;
  const { sign = '', whole = '', group, point, fraction = '' } = match.groups!;
  if ((group && group === point) || /^\D?\d+[.,]\d{3}$/.test(text)) return undefined;
  const cents = Number(whole.replace(/\D/g, '') + fraction.padEnd(2, '0'));
  if (!Number.isSafeInteger(cents)) return undefined;
  return /[-−]/.test(sign) ? -cents : cents;
}
