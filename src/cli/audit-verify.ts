import { verifyAuditTrail, type VerifyAuditOptions } from '../features/audit/verify';
import { EXIT, type Command } from './command';

const CLEAR_LINE = '\r\x1b[K';
const REDRAW_MS = 100;

export const auditVerify: Command = {
  name: 'audit verify',
  summary: 'Checks the hash chain of an audit trail, with its rotated files.',
  arguments: ['file'],
  options: {
    head: { value: 'HASH', help: 'The head of an earlier check. Finds a tail that was cut off.' },
    after: { value: 'HASH', help: 'The head of older files that have been archived.' },
  },
  notes: [
    'For a trail that has a key, set PULSEBUS_AUDIT_KEY.',
    'Exits with 0 if the trail is intact, 1 if it is not, and 2 if it could not be checked.',
  ].join('\n'),

  async run([file], { head, after }) {
    const key = process.env.PULSEBUS_AUDIT_KEY;
    // To go on without it would pass a trail that anyone could have rewritten.
    if (key === '') throw new Error('PULSEBUS_AUDIT_KEY is empty. Give it the key, or unset it.');
    const onProgress = process.stderr.isTTY ? progressLine() : undefined;
    const result = await verifyAuditTrail(file!, { key, head, after, onProgress }).finally(
      () => onProgress && process.stderr.write(CLEAR_LINE),
    );
    if (!result.problem) {
      console.log(
        `${result.lines > 0 ? 'Intact' : 'Empty'}: ${countLines(result.lines)}\nHead: ${result.head}`,
      );
      return EXIT.ok;
    }
    const { file: where, line, reason } = result.problem;
    const needsKey = key === undefined && reason.includes('with a key');
    console.error(`${where}:${line}: ${reason}.${needsKey ? ' Set PULSEBUS_AUDIT_KEY.' : ''}`);
    return EXIT.failed;
  },
};

function progressLine(): VerifyAuditOptions['onProgress'] {
  let drawnAt = -Infinity;
  return ({ lines, bytes, totalBytes }) => {
    if (performance.now() - drawnAt < REDRAW_MS) return;
    drawnAt = performance.now();
    const percent = Math.floor((100 * bytes) / Math.max(bytes, totalBytes));
    process.stderr.write(`${CLEAR_LINE}Verifying: ${percent}%, ${countLines(lines)}`);
  };
}

function countLines(lines: number): string {
  return `${lines.toLocaleString('en')} ${lines === 1 ? 'line' : 'lines'}`;
}
