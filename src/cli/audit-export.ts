import { pipeline } from 'node:stream/promises';
import { aHash } from '../features/audit/chain/format';
import type { TrailReader } from '../features/audit/stored/reader';
import { SELECTION, selectionOf } from './audit-selection';
import { TRAIL_OPTIONS } from './audit-verify';
import { EXIT, type Command } from './command';
import { transportOf } from './store';
import { counted, printError, withProgress } from './terminal';

type Selection = ReturnType<typeof selectionOf>;

interface Tally {
  read: number;
  written: number;
  /** The place of the first line that a selection could not judge. */
  unreadable?: number;
}

export const auditExport: Command = {
  name: 'audit export',
  summary: 'Prints a stored audit trail as an audit file, whole or a selection.',
  arguments: [],
  options: {
    ...TRAIL_OPTIONS,
    after: { value: 'HASH', help: 'Begins after the line with this hash.', isOnce: true },
    ...SELECTION,
  },
  notes: 'It does not check the chain: run "audit verify" on the trail, or on a whole export.',

  async run(_, values) {
    const { name, after } = values;
    const selection = selectionOf(values);
    if (after !== undefined && !aHash.accepts(after))
      throw new Error(`--after takes 64 hexadecimal digits, but got ${JSON.stringify(after)}.`);
    const { TrailReader } =
      require('../features/audit/stored/reader') as typeof import('../features/audit/stored/reader');
    return TrailReader.use('audit export', { transport: transportOf(values), name }, (reader) =>
      exportTrail(reader, after?.toLowerCase(), selection),
    );
  },
};

async function exportTrail(
  reader: TrailReader,
  after: string | undefined,
  selection: Selection,
): Promise<number> {
  const from = await withProgress((show) => {
    if (after) show('Looking for the line to begin after');
    return reader.placeOf(after);
  });
  if (from === undefined)
    throw new Error(`No line of ${reader.name} has or follows the hash given as --after.`);
  const tally: Tally = { read: 0, written: 0 };
  try {
    await withProgress((show) =>
      pipeline(textOf(reader, from, selection, tally, show), process.stdout, { end: false }),
    );
  } catch (error) {
    // A reader such as `head` has had all that it wants.
    if ((error as NodeJS.ErrnoException).code === 'EPIPE') return EXIT.ok;
    throw error;
  }
  const { read, written, unreadable } = tally;
  printError(
    selection
      ? `This is only a selection, which cannot be verified: ${written.toLocaleString('en')} of ${counted(read, 'line')}.`
      : `Exported ${counted(written, 'line')}.`,
  );
  if (!after && reader.firstPlace > 1)
    printError(`The trail begins at line ${reader.firstPlace}: older lines are not stored.`);
  const unlinked = await reader.countUnlinked();
  if (unlinked > 0) printError(`Not yet linked, and so left out: ${counted(unlinked, 'line')}.`);
  if (unreadable === undefined) return EXIT.ok;
  printError(`${reader.name}:${unreadable}: the line cannot be read. Run "audit verify".`);
  return EXIT.failed;
}

async function* textOf(
  reader: TrailReader,
  from: number,
  selection: Selection,
  tally: Tally,
  show: (text: string) => void,
): AsyncGenerator<string> {
  for await (const page of reader.pages(from)) {
    const chosen = page.filter(({ place, text }) => {
      try {
        return selection?.(JSON.parse(text) as Record<string, unknown>) ?? true;
      } catch {
        tally.unreadable ??= place;
        return false;
      }
    });
    tally.read += page.length;
    tally.written += chosen.length;
    const percent = Math.floor(100 * reader.shareOf(from, page.at(-1)!.place));
    // On one terminal, the lines themselves show the progress.
    if (!process.stdout.isTTY || tally.written === 0)
      show(`Exporting: ${percent}%, ${counted(tally.written, 'line')}`);
    if (chosen.length > 0) yield chosen.map(({ text }) => `${text}\n`).join('');
  }
}
