// Turns XML, JSON and CSV documents into invoices, flow by flow.
// Usage: main.ts [file…] [--encoding windows-1252] [--graph]
import { readdir, readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';
import { Container } from 'inversify';
import { pino } from 'pino';
import { addPulseBus, Conduit, Nexus, toMermaid, type DeadLetter } from 'pulsebus';
import { BookInvoice, flows } from './flows';
import { BytesReceived, type DocumentPulse } from './pulses';

async function main() {
  const { positionals: files, values } = parseArgs({
    options: { encoding: { type: 'string' }, graph: { type: 'boolean' } },
    allowPositionals: true,
  });

  const letters: DeadLetter[] = [];
  const container = new Container();
  addPulseBus(container, {
    flows,
    logger: pino({ level: 'silent' }),
    onDeadLetter: (letter) => letters.push(letter),
  });
  const nexus = container.get(Nexus);
  await nexus.start();

  for (const file of files.length > 0 ? files : await ownDocuments()) {
    const bytes = await readFile(file).catch((error: Error) => {
      console.error(`${file} cannot be read: ${error.message}`);
      process.exitCode = 1;
    });
    if (bytes) await container.get(Conduit).send(new BytesReceived(file, bytes, values.encoding));
  }
  await nexus.stop({ timeoutMs: Infinity });

  if (values.graph) return void process.stdout.write(toMermaid(nexus.graph()));
  for (const line of container.get(BookInvoice).lines) console.log(line);
  for (const { pulse, flow, error } of letters) {
    const { source } = pulse as DocumentPulse;
    console.error(`${source} is a dead letter of ${flow}: ${(error as Error).message}`);
    // One of the sample's own documents is bad on purpose.
    if (files.length > 0) process.exitCode = 1;
  }
}

async function ownDocuments() {
  const folder = relative('', join(__dirname, 'documents'));
  return (await readdir(folder || '.')).sort().map((name) => join(folder, name));
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
