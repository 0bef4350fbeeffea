// One copy of this package does not recognise the classes of another, so errors name the copies
// that are loaded.
import { join } from 'node:path';

const COPIES = Symbol.for('pulsebus.copies');
const copies = ((globalThis as { [COPIES]?: Set<string> })[COPIES] ??= new Set());
// An ES module bundle has no `__dirname`, and in any bundle the folder is the bundle's own.
const folder = typeof __dirname === 'string' ? __dirname : 'a bundle';
copies.add(
  folder.endsWith(join('core', 'loading'))
    ? join(folder, '../../..')
    : `one bundled into ${folder}`,
);

/** A sentence that names the copies of pulsebus on this thread, after a space. Empty if there is one. */
export function noteOnCopies(): string {
  if (copies.size < 2) return '';
  return ` ${copies.size} copies of pulsebus are loaded: ${[...copies].join(' and ')}. Keep one: run \`npm dedupe\`, and leave pulsebus out of bundles.`;
}
