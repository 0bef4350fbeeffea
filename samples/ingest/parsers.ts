import { parse, type Info } from 'csv-parse/sync';
import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { FIELDS, fieldName, type InvoiceRecord } from './invoice';

const xml = new XMLParser({
  parseTagValue: false, // keeps the zeros of invoice 0042
  ignoreAttributes: false,
  attributeNamePrefix: '',
  removeNSPrefix: true,
  ignoreDeclaration: true,
  ignorePiTags: true,
  htmlEntities: true, // without it, &#233; stays as it is
});

/** One `<invoice>`, or any number of them inside `<invoices>`. */
export function parseXml(text: string): InvoiceRecord[] {
  const verdict = XMLValidator.validate(text.trimStart());
  if (verdict !== true) throw new Error(`Bad XML at line ${verdict.err.line}: ${verdict.err.msg}`);
  const { invoices, invoice } = xml.parse(text) as {
    invoices?: { invoice?: unknown };
    invoice?: unknown;
  };
  return recordsOf(invoices?.invoice ?? invoice ?? []);
}

/** One invoice, or an array of them. */
export function parseJson(text: string): InvoiceRecord[] {
  try {
    return recordsOf(JSON.parse(text));
  } catch (cause) {
    throw new Error(`Bad JSON: ${(cause as Error).message.replace(/\s+/g, ' ')}`, { cause });
  }
}

/** A header and its rows. Titles above the header, and empty rows, are passed over. */
export function parseCsv(text: string): InvoiceRecord[] {
  const { delimiter, line } = findHeader(text)!;
  const [header, ...rows] = parse(text, {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    from_line: line,
    info: true,
    trim: true,
    relax_column_count: true,
    skip_records_with_empty_values: true,
  }) as unknown as { record: string[]; info: Info }[];
  const names = header!.record;
  return rows.map(({ record, info }) => {
    const place = `Line ${info.lines}`;
    // An unquoted 12,50 must not be read as 12.
    if (
      record.slice(names.length).some(Boolean) ||
      record.length < names.findLastIndex(Boolean) + 1
    )
      throw new Error(
        `${place} does not have the header's ${names.length} cells, but ${record.length}.`,
      );
    return { place, fields: record.map((cell, column) => [names[column] ?? '', cell]) };
  });
}

/** The first line that names at least two of an invoice's fields, and what it has between them. */
export function findHeader(text: string): { delimiter: string; line: number } | undefined {
  for (const [index, line] of text.split(/\r\n?|\n/, 20).entries()) {
    const delimiter = [',', ';', '\t', '|'].find((candidate) => {
      const names = line.replaceAll('"', '').split(candidate).map(fieldName);
      return FIELDS.filter((field) => names.includes(field)).length >= 2;
    });
    if (delimiter) return { delimiter, line: index + 1 };
  }
  return undefined;
}

function recordsOf(oneOrMany: unknown): InvoiceRecord[] {
  return [oneOrMany].flat().map((invoice, index) => ({
    place: `Invoice ${index + 1}`,
    fields: Object.entries(invoice ?? {}),
  }));
}
