import { PulseBusError } from '../errors';

/**
 * Throws `MISSING_PEER` unless the peer that `manifest` describes is from `lowest` to the end of
 * `lastMajor`. package.json admits any version, or an app with another could not install pulsebus.
 */
export function checkPeerVersion(
  entryPoint: string,
  manifest: unknown,
  lowest: string,
  lastMajor: number,
): void {
  const { name, version } = manifest as { name: string; version: string };
  const isTooOld = version.localeCompare(lowest, 'en', { numeric: true }) < 0;
  if (!isTooOld && parseInt(version) <= lastMajor) return;
  throw new PulseBusError(
    'MISSING_PEER',
    `${entryPoint} needs ${name} from ${lowest} to ${lastMajor}.x, but found ${version}. Run: npm install ${name}@${lastMajor}`,
  );
}
