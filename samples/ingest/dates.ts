const MONTHS =
  'january february march april may june july august september october november december'.split(
    ' ',
  );

const FORMS = [
  /^(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)$/,
  /^(?<day>\d\d?)\.(?<month>\d\d?)\.(?<year>\d{4})$/,
  /^(?<day>\d\d?)(st|nd|rd|th|\.)?[- ](?<month>[a-z]{3,})\.?,?[- ](?<year>\d{4})$/i,
  /^(?<month>[a-z]{3,})\.? (?<day>\d\d?)(st|nd|rd|th)?,? (?<year>\d{4})$/i,
  // These two match the same text, which is taken only if they cannot give different days.
  /^(?<day>\d\d?)[-/](?<month>\d\d?)[-/](?<year>\d{4})$/,
  /^(?<month>\d\d?)[-/](?<day>\d\d?)[-/](?<year>\d{4})$/,
];

/**
 * Takes a date that has one reading: 2025-03-04, 04.03.2025, 4 Mar 2025, March 4, 2025 or 31/03/2025.
 * Not 03/04/2025, which is in March or April by where you live.
 */
export function parseDate(text: string): string | undefined {
  const day = text.replace(/[ T]00:00(:00)?$/, '');
  const readings = new Set(FORMS.flatMap((form) => isoDate(form.exec(day)?.groups) ?? []));
  return readings.size === 1 ? [...readings][0] : undefined;
}

function isoDate({ year, month = '', day = '' }: Record<string, string> = {}): string | undefined {
  const number = /^\d*$/.test(month)
    ? month
    : String(MONTHS.findIndex((name) => name.startsWith(month.toLowerCase())) + 1);
  const date = `${year}-${number.padStart(2, '0')}-${day.padStart(2, '0')}`;
  // February 30 would come back as a day in March.
  return new Date(date).toJSON()?.startsWith(date) ? date : undefined;
}
