import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/**
 * The text of each file in migrations/, by name and in order. This reads them when pulsebus runs from
 * its source. In the package, the build has replaced this module with one that holds the result.
 */
export function loadMigrations(): [name: string, text: string][] {
  const folder = join(__dirname, 'migrations');
  return readdirSync(folder)
    .sort()
    .map((name) => [name, readFileSync(join(folder, name), 'utf8')]);
}
