import { requirePeers } from '../../core/loading/peers';

requirePeers('pulsebus/nestjs', {
  '@nestjs/common': (): unknown => require('@nestjs/common'),
  '@nestjs/core': (): unknown => require('@nestjs/core'),
});
