// Usage: node scripts/check-released.mjs [api] [manual] [stored]   (after a build; by default, all)
//
// Holds the packed package to what each release in released/ promised: its API still compiles, the
// examples of its manual still run, and what it stored in Redis is read whole.
// With no argument it also runs the tests which show that each check can fail.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { checkExamples } from './examples.mjs';
import { linkApp, pack, readJson, root } from './packed.mjs';
import { checkApi, readReports } from './released/api.mjs';
import { checkStored } from './released/stored.mjs';

const checks = {
  api: (app, release) => checkApi(app, readReports(join(release, 'api'))),
  async manual(app, release, version) {
    const blocks = readJson(release, 'examples.json');
    const { programs, problems } = await checkExamples(app, `manual-${version}`, blocks);
    return { checked: `${programs} examples`, problems };
  },
  stored: (app, release) => checkStored(app, readJson(release, 'redis.json')),
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(checks);
for (const name of names) {
  if (!Object.hasOwn(checks, name))
    throw new Error(`There is no check "${name}". Use: ${Object.keys(checks).join(', ')}.`);
}
const versions = readdirSync(join(root, 'released')).filter((name) => /^\d/.test(name));
if (versions.length === 0) throw new Error('released/ holds no release. Restore it from git.');

const app = linkApp(pack());
for (const version of versions) {
  for (const name of names) {
    const { checked, problems } = await checks[name](app, join(root, 'released', version), version);
    for (const problem of problems) console.error(problem);
    console.log(`${version} ${name}: ${checked}, ${problems.length} problems`);
    if (problems.length > 0) process.exitCode = 1;
  }
}

if (process.argv.length === 2) {
  const cwd = join(root, 'scripts/released');
  const args = ['--test', '--test-reporter=dot'];
  const { status } = spawnSync(process.execPath, args, { cwd, stdio: 'inherit' });
  console.log(`tests of the checks: ${status === 0 ? 'passed' : 'failed'}`);
  if (status !== 0) process.exitCode = 1;
}
