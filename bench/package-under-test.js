import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildReleased } from '../scripts/released/build.mjs';

const COMMIT = 'fd80d76';
/** A contender of this name runs on the last released commit, in place of this checkout. */
export const RELEASED = `pulsebus as released (${COMMIT})`;

let folder = fileURLToPath(new URL('..', import.meta.url));

/** Call it before anything loads the package. */
export function useReleased() {
  folder = buildReleased(COMMIT);
}

/** Loads an entry point, such as `pulsebus/postgres`. */
export const load = (entry) => createRequire(join(folder, 'package.json'))(entry);

export const toReleased = (goal) => ({
  name: 'pulsebus / as released',
  value: (m) => m.pulsebus / m[RELEASED],
  ...goal,
});
