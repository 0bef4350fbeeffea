// Puts PostgreSQL's migrations into the compiled package, as a module that a bundler can follow, and
// as files for an administrator to read. Usage: node scripts/build-migrations.mjs [DIST]
import { cpSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const store = 'durable/stores/postgres';
const built = join(resolve(root, process.argv[2] ?? 'dist'), store);

cpSync(join(root, 'src', store, 'migrations'), join(built, 'migrations'), { recursive: true });
const module = join(built, 'migration-files.js');
const files = JSON.stringify(createRequire(import.meta.url)(module).loadMigrations());
writeFileSync(module, `'use strict';\nexports.loadMigrations = () => ${files};\n`);
