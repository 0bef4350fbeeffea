/* eslint-disable @typescript-eslint/no-require-imports */
import { requirePeers } from '../core/peers';

requirePeers('pulsebus/bullmq', {
  bullmq: (): unknown => require('bullmq'),
  ioredis: (): unknown => require('ioredis'),
});
