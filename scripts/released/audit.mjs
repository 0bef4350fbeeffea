// Records the audit files that a release writes, and checks that today's package verifies and
// continues them.
import { appendFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../packed.mjs';
import { runProgram } from './stored-app.mjs';

const FILE = 'audit.jsonl';
const LINES_OF_A_RUN = 2;

const continueTrail = (app, folder, { key = '', head = '' }) =>
  runProgram(app, 'audit.mjs', join(folder, FILE), key, head);

/** Gives a trail with no key and one with a key. Each is rotated, and has every kind of line. */
export function recordAudit(app) {
  return Promise.all([undefined, 'a key: é'].map((key) => recordTrail(app, key)));
}

async function recordTrail(app, key) {
  const folder = scratchFolder();
  for (let run = 0; run < 3; run++) await continueTrail(app, folder, { key });
  appendFileSync(join(folder, FILE), '{"v":1,"alg":"');
  const { lines, head } = (await continueTrail(app, folder, { key })).after;
  const files = readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]);
  return { key, lines, head, files: Object.fromEntries(files) };
}

export async function checkAudit(app, trails) {
  const problems = await Promise.all(trails.map((trail) => problemsOf(app, trail)));
  return { checked: `${trails.length} trails`, problems: problems.flat() };
}

async function problemsOf(app, trail) {
  const folder = scratchFolder();
  for (const [name, text] of Object.entries(trail.files)) writeFileSync(join(folder, name), text);
  const { before, failure, after } = await continueTrail(app, folder, trail);

  const subject = `The trail ${trail.key ? 'with' : 'without'} a key`;
  const problems = [];
  if (!before.ok || before.lines !== trail.lines || before.head !== trail.head)
    problems.push(`${subject} does not verify as it did: ${JSON.stringify(before)}`);
  if (failure || !after.ok || after.lines !== trail.lines + LINES_OF_A_RUN)
    problems.push(`${subject} was not continued: ${failure ?? JSON.stringify(after)}`);
  return problems;
}
