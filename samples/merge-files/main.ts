// Merges all the files under a folder into one, reading in parallel and writing in order.
// Usage: npx tsx samples/merge-files/main.ts <folder> <target>
import { StageFailedError } from 'pulsebus/pipeline';
import { merge } from './merge';

const BAR_WIDTH = 30;

function drawProgress(done: number, total: number) {
  const bar = '█'.repeat(Math.floor((BAR_WIDTH * done) / (total || 1))).padEnd(BAR_WIDTH, '░');
  process.stderr.write(`\r${bar} ${done}/${total}`);
}

function explain(error: unknown, target: string) {
  if (!(error instanceof StageFailedError)) return `Cannot begin: ${(error as Error).message}`;
  const action = error.stage === 'write' ? `write to ${target}` : 'read a file';
  return `Cannot ${action}: ${(error.cause as Error).message}\n${target} is incomplete.`;
}

async function main([folder, target, ...extra]: string[]) {
  if (!folder || !target || extra.length > 0) {
    console.error('Usage: merge-files <folder> <target>');
    return 2;
  }
  const controller = new AbortController();
  const { signal } = controller;
  process.on('SIGINT', () => (signal.aborted ? process.exit(130) : controller.abort()));

  const { isTTY } = process.stderr;
  try {
    const { files, bytes } = await merge(folder, target, {
      signal,
      onProgress: isTTY ? drawProgress : undefined,
    }).finally(() => isTTY && process.stderr.write('\r\x1b[K'));
    console.log(`Merged ${files} files (${bytes} bytes) into ${target}.`);
    return 0;
  } catch (error) {
    console.error(signal.aborted ? `Cancelled. ${target} is incomplete.` : explain(error, target));
    return signal.aborted ? 130 : 1;
  }
}

void main(process.argv.slice(2)).then((code) => (process.exitCode = code));
