// Usage: node scripts/check-released.mjs [api] [manual] [stored]   (after a build; by default, all)
//
// Holds the packed package to what each release in released/ promised: its API still compiles, the
// examples of its manual still run, and what it stored is read whole.
// With no argument it also runs the tests which show that each check can fail.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { checkExamples } from './examples.mjs';
import { linkApp, pack, readJson, root } from './packed.mjs';
import { checkApi, readReports } from './released/api.mjs';
import { kindsOfData } from './released/data.mjs';
import { installStoredApp } from './released/stored-app.mjs';

const versions = readdirSync(join(root, 'released')).filter((name) => /^\d/.test(name));
if (versions.length === 0) throw new Error('released/ holds no release. Restore it from git.');
const pathOf = (version, name) => join(root, 'released', version, name);

function report(subject, { checked, problems }) {
  for (const problem of problems) console.error(problem);
  console.log(`${subject}: ${checked}, ${problems.length} problems`);
  if (problems.length > 0) process.exitCode = 1;
}

const checks = {
  api(tarball) {
    const app = linkApp(tarball);
    for (const version of versions)
      report(`${version} api`, checkApi(app, readReports(pathOf(version, 'api'))));
  },

  /** The manuals are checked as one, so that the compiler reads the dependencies' types once. */
  async manual(tarball) {
    const blocks = versions.flatMap((version) =>
      readJson(pathOf(version, 'examples.json')).map((block) => {
        return { ...block, page: `${version}/${block.page}` };
      }),
    );
    const { programs, problems } = await checkExamples(linkApp(tarball), 'manual', blocks);
    report(`${versions.join(', ')} manual`, { checked: `${programs} examples`, problems });
  },

  /** These mostly wait for claims and delays to end, so they run side by side. */
  async stored(tarball) {
    const app = installStoredApp(tarball);
    const runs = versions.flatMap((version) =>
      Object.entries(kindsOfData).map(async ([name, { check }]) => {
        const file = pathOf(version, `${name}.json`);
        // Release 0.1.0 stored only in Redis. A later record that lacks a file fails.
        if (version === '0.1.0' && !existsSync(file)) return;
        report(`${version} ${name}`, await check(app, readJson(file)));
      }),
    );
    await Promise.all(runs);
  },
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(checks);
for (const name of names) {
  if (!Object.hasOwn(checks, name))
    throw new Error(`There is no check "${name}". Use: ${Object.keys(checks).join(', ')}.`);
}
const tarball = pack();
for (const name of names) await checks[name](tarball);

if (process.argv.length === 2) {
  const cwd = join(root, 'scripts/released');
  const args = ['--test', '--test-reporter=dot'];
  const { status } = spawnSync(process.execPath, args, { cwd, stdio: 'inherit' });
  console.log(`tests of the checks: ${status === 0 ? 'passed' : 'failed'}`);
  if (status !== 0) process.exitCode = 1;
}
