import { requirePeers } from '../core/peers';

requirePeers('pulsebus/nestjs', {
  '@nestjs/common': (): unknown => require('@nestjs/common'),
  '@nestjs/core': (): unknown => require('@nestjs/core'),
});
