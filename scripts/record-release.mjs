// Usage: node scripts/record-release.mjs [checkout]   (a built one; by default, this one)
//
// Records what a release promises in released/<version>/, for check-released.mjs.
import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { readBlocks } from './examples.mjs';
import { linkApp, pack, readJson, root, run } from './packed.mjs';
import { recordStored } from './released/stored.mjs';

const checkout = resolve(process.argv[2] ?? root);
const { version } = readJson(checkout, 'package.json');
const release = join(root, 'released', version);
if (existsSync(release))
  throw new Error(`${version} is recorded already. Raise the version in package.json first.`);

const records = {
  'examples.json': readBlocks(checkout),
  'redis.json': await recordStored(linkApp(pack(checkout))),
};
cpSync(join(checkout, 'api'), join(release, 'api'), { recursive: true });
for (const [name, record] of Object.entries(records))
  writeFileSync(join(release, name), JSON.stringify(record));
run(root, 'npx', ['prettier', '--write', release]);
console.log(`Recorded ${release}. Commit it.`);
