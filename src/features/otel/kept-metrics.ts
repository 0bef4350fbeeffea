import type { Meter } from '@opentelemetry/api';
import type { BusView } from '../../bus/view';
import { Deadline } from '../../core/deadline';
import { flowAttributes } from './attributes';

/** A store that is away must not hold up the collection of the other metrics. */
const MAX_WAIT_MS = 2000;

/**
 * Reports how many dead letters and delayed pulses each flow has. A durable flow's are counted in its
 * store, so they survive a restart. Gives the function that ends it.
 */
export function observeKept(meter: Meter, bus: BusView): () => void {
  const unit = '{message}';
  const dead = meter.createObservableGauge('pulsebus.queue.dead_letters', {
    unit,
    description: 'Dead letters that are kept for a flow.',
  });
  const delayed = meter.createObservableGauge('pulsebus.queue.delayed', {
    unit,
    description: 'Pulses that are not due yet.',
  });
  let counting: Promise<Map<string, { delayed: number; deadLetters: number }>> | undefined;

  const collect: Parameters<Meter['addBatchObservableCallback']>[0] = async (result) => {
    const durable = bus.flows.flatMap(({ plan }) => (plan.durable ? plan.name : []));
    const stored = bus.lifecycle.isRouting && durable.length > 0 && bus.session?.stored;
    let counts: Awaited<typeof counting>;
    if (stored) {
      // Collections share a count that is under way, so that a slow store gets no pile of them.
      counting ??= stored
        .statusOf(durable)
        .then((all) => new Map(all.map((status, index) => [durable[index]!, status])))
        .finally(() => (counting = undefined));
      const deadline = new Deadline().limit({ timeoutMs: MAX_WAIT_MS });
      // With no answer, the flow is left out. `health()` says what is wrong.
      await deadline.meets(counting.then((answer) => (counts = answer))).catch(() => false);
      deadline.release();
    }
    for (const [flow, inMemory] of bus.pending.counts()) {
      const inStore = durable.includes(flow) ? counts?.get(flow) : { delayed: 0, deadLetters: 0 };
      if (!inStore) continue;
      result.observe(dead, inMemory.deadLetters + inStore.deadLetters, flowAttributes(flow));
      result.observe(delayed, inMemory.delayed + inStore.delayed, flowAttributes(flow));
    }
  };
  meter.addBatchObservableCallback(collect, [dead, delayed]);
  return () => meter.removeBatchObservableCallback(collect, [dead, delayed]);
}
