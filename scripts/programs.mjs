// Finds the programs that the checks run. They come from the system, and `.ci/run` installs them.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const outputOf = (command, ...args) =>
  spawnSync(command, args, { encoding: 'utf8' }).stdout?.trim();

/** The folder of an installed PostgreSQL server, if there is one. Debian's is not on the `PATH`. */
export function findPostgres() {
  const folders = [...(process.env.PATH ?? '').split(delimiter), outputOf('pg_config', '--bindir')];
  return folders.find((folder) => folder && existsSync(join(folder, 'initdb')));
}

/** The path of a Node 24: the one that `NODE_24` names, or else this one. */
export function findNode24() {
  const node = process.env.NODE_24 ?? process.execPath;
  if (outputOf(node, '--version')?.startsWith('v24.')) return node;
  throw new Error(`This check needs Node 24, and ${node} is not. Set NODE_24 to the path of one.`);
}
