import type { MemoryTransportOptions } from 'pulsebus/testing';
import { SkippingClock } from '../../../../src/durable/stores/memory/clocks';
import { Database } from '../../../../src/durable/stores/memory/database';
import { transportOn } from '../../../../src/durable/stores/memory/transport';
import { PENDING, pulseOf } from '../../store/support';

/** A database in memory for each test, which transports with different options share. */
export function useMemory() {
  let clock: SkippingClock;
  let database: Database;
  beforeEach(() => {
    clock = new SkippingClock();
    database = new Database(() => clock.now());
  });
  return {
    bus: (options: MemoryTransportOptions = {}) => ({
      transport: transportOn(database, clock, options),
    }),
    countWaiting: async (flow: string) =>
      database.select({ flow, states: PENDING.slice(0, 3) }).length,
    plant: async (flow: string, text: string) =>
      void database.add(pulseOf(0, { text, duplicateId: undefined, targets: [{ flow }] }), 1),
  };
}
