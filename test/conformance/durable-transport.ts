import { behavesAsAnyFlow } from './any-flow';
import { keepsDeadLetters } from './durable-dead-letters';
import { deliversDurably } from './durable-delivery';
import { survivesDeploys } from './durable-deploys';
import { servesHandlers } from './durable-handlers';
import { runsSchedules } from './durable-schedules';
import { runsBatches } from './durable-batches';
import { controlsFlow } from './durable-flow-control';
import { reachesOtherServices } from './durable-subscriptions';
import { managesPulses } from './managing';
import { scriptedModule } from './stage';
import type { Store } from './store';

export { keepsKeysInOrder } from './durable-keys';
export { survivesProcesses } from './durable-processes';

/** What holds on every transport. `survivesProcesses` is the slow rest, for a test file of its own. */
export function behavesAsDurableTransport(store: Store) {
  describe('a durable flow', () => {
    behavesAsAnyFlow({ flow: { durable: true }, bus: () => store.bus() });
  });
  describe('a durable worker flow', () => {
    behavesAsAnyFlow({
      flow: { durable: true, worker: scriptedModule },
      bus: () => ({ ...store.bus(), workers: { maxThreads: 2 } }),
    });
  });
  describe('delivery', () => deliversDurably(store));
  describe('dead letters', () => keepsDeadLetters(store));
  describe('managing', () => managesPulses(store));
  describe('batches', () => runsBatches(store));
  describe('across services', () => reachesOtherServices(store));
  describe('deploys', () => survivesDeploys(store));
  describe('what handlers need', () => servesHandlers(store));
  describe('schedules', () => runsSchedules(store));
  describe('flow control and health', () => controlsFlow(store));
}
