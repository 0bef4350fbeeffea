import type { Attributes, Meter, Observable } from '@opentelemetry/api';
import type { FlowHealth } from '../../bus/contracts/stats';
import { viewOf, type Nexus } from '../../bus/nexus';
import { flowAttributes } from './attributes';

const CIRCUIT_STATES: NonNullable<FlowHealth['circuit']>[] = ['closed', 'open', 'trial'];

/** Reports the figures that the bus keeps itself, at each collection. Gives the function that ends it. */
export function observeState(meter: Meter, nexus: Nexus): () => void {
  const gauge = (name: string, unit: string, description: string): Observable =>
    meter.createObservableGauge(`pulsebus.${name}`, { unit, description });
  const counter = (name: string, unit: string, description: string): Observable =>
    meter.createObservableCounter(`pulsebus.${name}`, { unit, description });
  const metrics = {
    depth: gauge('queue.depth', '{message}', 'Pulses that wait for a flow.'),
    oldest: gauge('queue.oldest_wait', 's', 'How long the oldest of them has waited.'),
    paused: gauge('flow.paused', '{flow}', 'Whether a flow is paused, here or everywhere.'),
    circuit: gauge('circuit.state', '1', 'Whether a circuit breaker is in this state.'),
    throttled: counter('throttled.time', 's', 'How long a rate limit or circuit held a flow back.'),
    superseded: counter('superseded', '{message}', 'Pulses whose place a later one took.'),
    refused: counter('refused', '{message}', 'Sends that the bus or its transport refused.'),
    ticks: counter('schedule.ticks', '{tick}', 'Ticks of a schedule, sent or skipped.'),
  };

  const collect: Parameters<Meter['addBatchObservableCallback']>[0] = (result) => {
    const { flows, refused, schedules = {} } = nexus.health();
    const bus = flowAttributes(undefined);
    result.observe(metrics.refused, refused, bus);
    for (const [flow, { queued }] of Object.entries(nexus.stats().flows))
      result.observe(metrics.depth, queued, flowAttributes(flow));
    for (const [flow, { oldestWaitingMs, superseded, circuit, paused }] of Object.entries(flows)) {
      const attributes = flowAttributes(flow);
      result.observe(metrics.oldest, oldestWaitingMs / 1000, attributes);
      result.observe(metrics.paused, Number(paused), attributes);
      result.observe(metrics.superseded, superseded, attributes);
      for (const state of circuit ? CIRCUIT_STATES : []) {
        const inState = { ...attributes, 'pulsebus.circuit.state': state };
        result.observe(metrics.circuit, Number(state === circuit), inState);
      }
    }
    for (const { plan, gate } of viewOf(nexus).flows)
      if (gate) result.observe(metrics.throttled, gate.heldMs / 1000, flowAttributes(plan.name));
    for (const [name, counts] of Object.entries(schedules)) {
      const schedule: Attributes = { ...bus, 'pulsebus.schedule.name': name };
      for (const outcome of ['sent', 'skipped'] as const) {
        const attributes = { ...schedule, 'pulsebus.schedule.outcome': outcome };
        result.observe(metrics.ticks, counts[outcome], attributes);
      }
    }
  };
  meter.addBatchObservableCallback(collect, Object.values(metrics));
  return () => meter.removeBatchObservableCallback(collect, Object.values(metrics));
}
