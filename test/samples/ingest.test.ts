import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runScript, tempFolder } from '../support/process';

const script = 'samples/ingest/main.ts';
const invoice = { number: '007', customer: 'Café €', date: '2025-03-04', cents: 123450 };
const header = 'number,customer,date,total\n';
const csv = `${header}007,Café €,2025-03-04,1234.50\n`;
const json = '{"number":"007","customer":"Café €","date":"2025-03-04","total":1234.5}';
const xml =
  '<invoice number="007"><customer>Caf&#233; €</customer><date>2025-03-04</date><total>1234.50</total></invoice>';

const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const windows1252 = (text: string) => Buffer.from(text.replace('€', '\x80'), 'latin1');
const withTotal = (total: string) => csv.replace('1234.50', total);
const withDate = (date: string) => csv.replace('2025-03-04', date);

async function ingest(documents: (string | Buffer)[], flags: string[] = []) {
  const folder = tempFolder();
  const files = documents.map((content, index) => {
    writeFileSync(join(folder, `${index}`), content);
    return join(folder, `${index}`);
  });
  const { code, stdout, stderr } = await runScript(script, [...files, ...flags]);
  const invoices = stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  return { code, invoices, stderr: stderr.replaceAll(`${folder}/`, '') };
}

test('its own documents become invoices, and the bad one a dead letter', async () => {
  const { code, stdout, stderr } = await runScript(script);
  expect(code).toBe(0);
  expect(
    stdout
      .match(/(?<="number":")\d+/g)!
      .sort()
      .join(' '),
  ).toBe('0041 0042 0043 0051 0052 0061 0062');
  expect(stdout).toContain('"Bäckerei Korn & Kruste","date":"2025-05-06","cents":7225');
  expect(stderr).toMatch(
    /^\S+unclear-date.csv is a dead letter of BuildInvoices: Line 2 has the date "03\/04\/2025".*\n$/,
  );
});

test('it reads files as people save them', async () => {
  const documents = [
    ...[csv, json, xml].flatMap((text) => [
      text,
      `\ufeff${text}`,
      utf16(`\ufeff${text}`),
      utf16(`\ufeff${text}`).swap16(),
      utf16(text),
    ]),
    windows1252(`<?xml version="1.0" encoding="windows-1252"?>${xml}`),
    'Number;Customer;Date;Total\r\n007;Café\u00a0€;04.03.2025;1.234,50\r\n;;;\r\n',
    'Invoices, March\n\ntotal\tdate\tcustomer\tnumber\n1,234.50\t2025/3/4\tCafé €\t007',
    ...[csv, json, `<?xml version="1.0"?>${xml}`].map((text) => `\`\`\`text\n${text}\n\`\`\`\n`),
    ...['4 Mar 2025', '04-MAR-2025', '4th March 2025', '"Mar. 4, 2025"'].map(withDate),
    withTotal('1.23450E+03'),
    withTotal('１２３４．５０'),
  ];
  expect(await ingest(documents)).toEqual({
    code: 0,
    stderr: '',
    invoices: documents.map(() => invoice),
  });
});

test('it takes a date with slashes only if that has one reading', async () => {
  const dates = ['31/03/2025', '3/31/2025', '4/4/2025', '3/4/2025', '4 Marx 2025', '31 Apr 2025'];
  const { invoices, stderr } = await ingest(dates.map(withDate));
  expect(invoices.map(({ date }) => date)).toEqual(['2025-03-31', '2025-03-31', '2025-04-04']);
  expect(stderr.match(/(?<=has the date ")[^"]+/g)).toEqual(dates.slice(3));
});

test('it takes a code page when told, and the negatives of accountants', async () => {
  const documents = ['-15', '(15.00)', '15.00-'].map((total) => windows1252(withTotal(total)));
  const { invoices } = await ingest(documents, ['--encoding', 'windows-1252']);
  expect(invoices).toEqual(documents.map(() => ({ ...invoice, cents: -1500 })));
});

test('each bad document is a dead letter that names the cause, and stops no other', async () => {
  const bad: [content: string | Buffer, cause: string][] = [
    ['', 'IdentifyFormat: It is empty.'],
    ['Dear reader', 'IdentifyFormat: It is not XML, JSON, or CSV'],
    [windows1252(csv), 'IdentifyFormat: It is not utf-8 text.'],
    ['<invoice>\n<total></invoice>', 'ParseXml: Bad XML at line 2'],
    ['[{"number":\n1,]', 'ParseJson: Bad JSON'],
    [withTotal('12,50'), "ParseCsv: Line 2 does not have the header's 4 cells, but 5."],
    [header, 'BuildInvoices: It holds no invoice.'],
    [withTotal('1.234'), 'BuildInvoices: Line 2 has the total "1.234"'],
    [`${csv}008,Mill,2025-02-30,1\n`, 'BuildInvoices: Line 3 has the date "2025-02-30"'],
    ['[null]', 'BuildInvoices: Invoice 1 has no number.'],
  ];
  const { code, invoices, stderr } = await ingest([...bad.map(([content]) => content), csv]);
  expect({ code, invoices }).toEqual({ code: 1, invoices: [invoice] });
  expect(stderr.trimEnd().split('\n').sort()).toEqual(
    bad.map(([, cause], index) => expect.stringContaining(`${index} is a dead letter of ${cause}`)),
  );
});

test('--graph prints only the chain, with the sends that it saw', async () => {
  const { code, stdout, stderr } = await runScript(script, ['--graph']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/^flowchart LR\n( {2}n\d+.*\n)+$/);
  expect(stdout.match(/"sends"/g)).toHaveLength(7);
});
