import { verifyAuditTrail } from '../features/audit/verify';
import { EXIT, type Command, type Options } from './command';
import { STORE_OPTIONS, transportOf } from './store';
import { counted, printError, printLines, withProgress } from './terminal';

/** Redis holds no trail, so its `prefix` is left out. */
export const TRAIL_OPTIONS: Options = {
  ...Object.fromEntries(Object.entries(STORE_OPTIONS).filter(([name]) => name !== 'prefix')),
  name: { value: 'NAME', help: "The stored trail's name. Default: AuditFlow.", isOnce: true },
};

export const auditVerify: Command = {
  name: 'audit verify',
  summary: 'Checks the hash chain of an audit trail, in its files or in a database.',
  arguments: [],
  optionalArgument: 'file',
  options: {
    head: { value: 'HASH', help: 'The head of an earlier check. Finds a tail that was cut off.' },
    after: { value: 'HASH', help: 'The head of older lines that have been archived.' },
    ...TRAIL_OPTIONS,
  },
  notes: [
    'For a trail that has a key, set PULSEBUS_AUDIT_KEY.',
    'Exits with 0 if the trail is intact, 1 if it is not, and 2 if it could not be checked.',
  ].join('\n'),

  async run([file], values) {
    const { head, after, name, url = process.env.PULSEBUS_URL } = values;
    const stray = Object.keys(TRAIL_OPTIONS).find((option) => option in values);
    if (file !== undefined && stray) throw new Error(`Give <file> or --${stray}, but not both.`);
    if (file === undefined && !url) throw new Error('Missing <file>, or --url for a stored trail.');
    const key = process.env.PULSEBUS_AUDIT_KEY;
    // To go on without it would pass a trail that anyone could have rewritten.
    if (key === '') throw new Error('PULSEBUS_AUDIT_KEY is empty. Give it the key, or unset it.');
    const result = await withProgress((show) =>
      verifyAuditTrail(file ?? { transport: transportOf(values), name }, {
        ...{ key, head, after },
        onProgress({ lines, bytes, totalBytes }) {
          const percent = Math.floor((100 * bytes) / Math.max(bytes, totalBytes));
          show(`Verifying: ${percent}%, ${counted(lines, 'line')}`);
        },
      }),
    );
    if (!result.problem) {
      printLines([
        `${result.lines > 0 ? 'Intact' : 'Empty'}: ${counted(result.lines, 'line')}`,
        `Head: ${result.head}`,
        ...(result.unlinked ? [`Not yet linked: ${counted(result.unlinked, 'line')}`] : []),
      ]);
      return EXIT.ok;
    }
    const { file: where, line, reason } = result.problem;
    const needsKey = key === undefined && reason.includes('with a key');
    printError(`${where}:${line}: ${reason}.${needsKey ? ' Set PULSEBUS_AUDIT_KEY.' : ''}`);
    return EXIT.failed;
  },
};
