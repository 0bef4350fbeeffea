import { PulseBusError } from '../../../core/errors';
import type { SqliteDatabase } from './options';

/** Opens a file, and creates it if it is missing. */
type Driver = new (path: string) => SqliteDatabase & { close(): unknown };

/** Each `require` stands in a `try` of its own, which tells a bundler that it is optional. */
const PACKAGES: Record<string, () => Driver | undefined> = {
  '@photostructure/sqlite': () => {
    try {
      return (require('@photostructure/sqlite') as { DatabaseSync: Driver }).DatabaseSync;
    } catch (error) {
      return unlessMissing(error);
    }
  },
  'better-sqlite3': () => {
    try {
      const { version } = require('better-sqlite3/package.json') as { version: string };
      // That pairing crashes the process.
      if (parseInt(version) > 12 && parseInt(process.versions.node) < 22) return undefined;
      return require('better-sqlite3') as Driver;
    } catch (error) {
      return unlessMissing(error);
    }
  },
};

/**
 * Two SQLite libraries in one process do not see each other's locks, and lose commits on a file that
 * they share. So a driver that the application has loaded comes before Node's own.
 */
export function findDriver(): Driver {
  const files = Object.keys(require.cache ?? {}).map((file) => file.replaceAll('\\', '/'));
  const names = Object.keys(PACKAGES);
  const loaded = names.filter((name) => files.some((file) => file.includes(`/${name}/`)));
  const builtIn = (): Driver | undefined =>
    (process.getBuiltinModule('node:sqlite') as { DatabaseSync: Driver } | undefined)?.DatabaseSync;
  for (const load of [
    ...loaded.map((name) => PACKAGES[name]!),
    builtIn,
    ...Object.values(PACKAGES),
  ]) {
    const driver = load();
    if (driver) return driver;
  }
  throw new PulseBusError(
    'MISSING_PEER',
    `pulsebus/sqlite needs Node 22.13 or later, @photostructure/sqlite, or better-sqlite3 12. Run: npm install @photostructure/sqlite@1`,
  );
}

function unlessMissing(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error;
}
