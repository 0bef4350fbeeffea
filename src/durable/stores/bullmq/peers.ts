import { checkPeerVersion } from '../../../core/loading/peer-version';
import { requirePeers } from '../../../core/loading/peers';

requirePeers('pulsebus/bullmq', {
  bullmq: (): unknown => require('bullmq'),
  ioredis: (): unknown => require('ioredis'),
});

checkPeerVersion('pulsebus/bullmq', require('bullmq/package.json'), '5.58.0', 6);
checkPeerVersion('pulsebus/bullmq', require('ioredis/package.json'), '5.2.5', 6);
