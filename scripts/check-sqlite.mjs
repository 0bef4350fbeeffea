// Usage: node scripts/check-sqlite.mjs, after a build.
// Runs scripts/sqlite-app/ against the packed package, on each driver and beside three ORMs.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { asDeveloped, createApp, pack, root, run } from './packed.mjs';
import { findNode24 } from './programs.mjs';

const ORMS = ['drizzle-orm', 'kysely', 'typeorm'].map(asDeveloped);
const SETUPS = [
  { driver: 'node:sqlite', node: findNode24(), packages: [] },
  { driver: '@photostructure/sqlite', packages: [asDeveloped('@photostructure/sqlite')] },
  { driver: 'better-sqlite3', packages: ['better-sqlite3@12', ...ORMS] },
  { driver: 'better-sqlite3', node: findNode24(), packages: ['better-sqlite3@13', ...ORMS] },
];

// Where better-sqlite3 12 has to be compiled, the optimiser would take most of the time.
process.env.CFLAGS = process.env.CXXFLAGS = '-O0';
const tarball = pack();
for (const { driver, node = process.execPath, packages } of SETUPS) {
  // The ORMs' ranges for their optional drivers trail the drivers' releases.
  const app = createApp('module', [
    '--legacy-peer-deps',
    tarball,
    asDeveloped('inversify'),
    ...packages,
  ]);
  cpSync(join(root, 'scripts/sqlite-app'), app, { recursive: true });
  console.log(`${packages[0] ?? driver} on Node ${run(app, node, ['--version']).trim()}`);
  const programs = driver === 'better-sqlite3' ? ['driver.mjs', 'clients.mjs'] : ['driver.mjs'];
  for (const program of programs)
    process.stdout.write(run(app, node, [program, driver], { timeout: 120_000 }));
}
