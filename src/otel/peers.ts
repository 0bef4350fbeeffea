/* eslint-disable @typescript-eslint/no-require-imports -- an import cannot be tried and caught */
import { requirePeers } from '../core/peers';

requirePeers('pulsebus/otel', {
  '@opentelemetry/api': (): unknown => require('@opentelemetry/api'),
});
