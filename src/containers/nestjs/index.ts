// First, so that a missing peer is named before anything loads it.
import './peers';

export { closeGracefully, closeOnSignal, type CloseOptions } from './close';
export { PulseBusModule } from './module';
export type { PulseBusAsyncOptions, PulseBusOptions } from './options';
export { setupFromModule } from './worker-module';
