// Usage: node scripts/record-release.mjs [checkout]   (a built one; by default, this one)
//
// Records what a release promises in released/<version>/, for check-released.mjs.
import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { readBlocks } from './examples.mjs';
import { pack, readJson, root, run } from './packed.mjs';
import { kindsOfData } from './released/data.mjs';
import { installStoredApp } from './released/stored-app.mjs';

const checkout = resolve(process.argv[2] ?? root);
const { version } = readJson(checkout, 'package.json');
const release = join(root, 'released', version);
if (existsSync(release))
  throw new Error(`${version} is recorded already. Raise the version in package.json first.`);

const app = installStoredApp(pack(checkout));
const records = { 'examples.json': readBlocks(checkout) };
for (const [name, { record, check }] of Object.entries(kindsOfData)) {
  records[`${name}.json`] = await record(app);
  // A record is never edited, so one that its own release cannot read back must not be kept.
  const { problems } = await check(app, records[`${name}.json`]);
  if (problems.length > 0)
    throw new Error(`${version} does not read its own ${name} record:\n${problems.join('\n')}`);
}
cpSync(join(checkout, 'api'), join(release, 'api'), { recursive: true });
for (const [name, record] of Object.entries(records))
  writeFileSync(join(release, name), JSON.stringify(record));
run(root, 'npx', ['prettier', '--write', release]);
console.log(`Recorded ${release}. Commit it.`);
