import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

export const root = resolve(__dirname, '../..');
const loader = join(__dirname, 'typescript-loader.js');

const cleanUps: (() => void)[] = [];
afterEach(() =>
  cleanUps
    .splice(0)
    .reverse()
    .forEach((cleanUp) => cleanUp()),
);

/** A new folder, removed after the test. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-'));
  cleanUps.push(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Runs a script, given from the project's root, in a process that ends with the test at the latest. */
export function startScript(
  script: string,
  args: string[] = [],
  { nodeArgs = [] as string[], env = {} } = {},
) {
  const child = spawn(process.execPath, [...nodeArgs, '--require', loader, script, ...args], {
    cwd: root,
    env: { ...process.env, ...env },
  });
  cleanUps.push(() => child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));

  /** Resolves once standard output matches, and rejects if the process ends first. */
  const printed = (pattern: RegExp) =>
    new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output.stdout);
        if (!match) return;
        child.stdout.off('data', look);
        resolve(match);
      };
      child.stdout.on('data', look);
      look();
      void ended.then(({ stdout, stderr }) =>
        reject(new Error(`${script} ended without printing ${pattern}:\n${stdout}${stderr}`)),
      );
    });

  return { child, ended, printed };
}

export const runScript = (...args: Parameters<typeof startScript>) => startScript(...args).ended;
