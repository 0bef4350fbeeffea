import { PulseBusError } from '../../core/errors';
import { requirePeers } from '../../core/loading/peers';

requirePeers('pulsebus/otel', {
  '@opentelemetry/api': (): unknown => require('@opentelemetry/api'),
});

// The package does not export its version. Metrics, the newest part that is used here, came in 1.3.
if (!('metrics' in (require('@opentelemetry/api') as object))) {
  throw new PulseBusError(
    'MISSING_PEER',
    'pulsebus/otel needs @opentelemetry/api 1.3 or later. Run: npm install @opentelemetry/api@1',
  );
}
