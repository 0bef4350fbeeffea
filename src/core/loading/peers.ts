import { PulseBusError } from '../errors';

/** Throws `MISSING_PEER` unless all the optional peers that `entryPoint` loads are installed. */
export function requirePeers(entryPoint: string, peers: Record<string, () => unknown>): void {
  const missing = Object.keys(peers).filter((name) => isMissing(name, peers[name]!));
  if (missing.length === 0) return;
  throw new PulseBusError(
    'MISSING_PEER',
    `${entryPoint} needs ${missing.join(' and ')}. Run: npm install ${missing.join(' ')}`,
  );
}

// The caller passes `() => require('name')`, which a bundler can follow.
function isMissing(name: string, load: () => unknown): boolean {
  try {
    load();
    return false;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'MODULE_NOT_FOUND' && message.includes(`'${name}'`)) return true;
    throw error;
  }
}
