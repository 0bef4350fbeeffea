// Installs and runs the programs in stored-app/, which reach the package only by its public API.
import { execFile } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { linkApp, manifest, readJson, root } from '../packed.mjs';

/**
 * An app with `tarball`, and only the packages that it declares. So a release must read old data
 * without a former peer, such as pg-boss, which a user removes when upgrading.
 */
export function installStoredApp(tarball) {
  const app = linkApp(tarball);
  const modules = join(app, 'node_modules');
  const { dependencies, peerDependencies } = readJson(modules, 'pulsebus/package.json');
  for (const name of Object.keys(manifest.devDependencies))
    if (!(name in { ...dependencies, ...peerDependencies })) rmSync(join(modules, name));
  cpSync(join(root, 'scripts/released/stored-app'), app, { recursive: true });
  return app;
}

/** Runs one of the programs, and gives the JSON that it printed. */
export async function runProgram(app, ...args) {
  const options = { cwd: app, timeout: 180_000, killSignal: 'SIGKILL' };
  const { stdout } = await promisify(execFile)(process.execPath, args, options);
  return JSON.parse(stdout);
}
