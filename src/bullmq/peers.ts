/* eslint-disable @typescript-eslint/no-require-imports -- an import cannot be tried and caught */
import { PulseBusError } from '../core/errors';
import { requirePeers } from '../core/peers';

requirePeers('pulsebus/bullmq', {
  bullmq: (): unknown => require('bullmq'),
  ioredis: (): unknown => require('ioredis'),
});

// package.json admits any version, or an app with another could not install pulsebus at all.
checkVersion('bullmq', require('bullmq/package.json'), '5.58.0', 6);
checkVersion('ioredis', require('ioredis/package.json'), '5.2.5', 6);

function checkVersion(name: string, manifest: unknown, lowest: string, lastMajor: number): void {
  const { version } = manifest as { version: string };
  const isTooOld = version.localeCompare(lowest, 'en', { numeric: true }) < 0;
  if (!isTooOld && parseInt(version) <= lastMajor) return;
  throw new PulseBusError(
    'MISSING_PEER',
    `pulsebus/bullmq needs ${name} from ${lowest} to ${lastMajor}.x, but found ${version}. Run: npm install ${name}@${lastMajor}`,
  );
}
