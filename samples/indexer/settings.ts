import { opendirSync, realpathSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { reasonOf } from './system-error';

const PROJECT = resolve(__dirname, '../..');
/** Every checkout has this folder, and it is small enough to index in a few seconds. */
const DEFAULT_FOLDER = resolve(PROJECT, 'node_modules/typescript');
const USAGE = 'Usage: npm start -- [folder] [--trail file]';

/** The command line, checked, with the trail emptied. */
export class Settings {
  readonly folder: Buffer;
  readonly trail: string;

  constructor(args: string[]) {
    const { folder, trail } = readArguments(args);
    this.folder = trying(`index ${JSON.stringify(folder)}`, () => {
      opendirSync(folder).closeSync();
      return realpathSync.native(folder, 'buffer');
    });
    // A service would leave the file alone, and the chain would go on from the last run.
    trying(`write ${JSON.stringify(trail)}`, () => writeFileSync(trail, ''));
    this.trail = realpathSync.native(trail);
  }
}

function readArguments(args: string[]) {
  // npm runs scripts in the project's folder, and says where the user was.
  const { npm_lifecycle_event: script, INIT_CWD: userFolder = '' } = process.env;
  const here = script === 'start' ? userFolder : '';
  try {
    const options = { trail: { type: 'string' } } as const;
    const { positionals, values } = parseArgs({ args, options, allowPositionals: true });
    const [folder = DEFAULT_FOLDER, ...others] = positionals;
    if (others.length > 0) throw new Error('Give one folder, in quotes if its name has spaces');
    if (folder === '') throw new Error("The folder's name is empty");
    const { trail = resolve(PROJECT, 'audit.log') } = values;
    return { folder: resolve(here, folder), trail: resolve(here, trail) };
  } catch (cause) {
    const [problem] = (cause as Error).message.split('. ');
    throw new Error(`${problem}. ${USAGE}`, { cause });
  }
}

function trying<T>(what: string, action: () => T): T {
  try {
    return action();
  } catch (cause) {
    throw new Error(`Cannot ${what}: ${reasonOf(cause)}.`, { cause });
  }
}
