import type { Envelope } from '../../../bus/delivery/envelope';
import { Deque } from '../../../core/collections/deque';
import { nameOf, typeOf } from '../../../pulse/pulse';
import type { ChainSummary, PulseNode, Step } from '../protocol';

const KEPT_EVENTS = 20_000;
const LISTED_CHAINS = 50;
/** A chain can be endless, as that of a flow that feeds itself is. Its newest part is shown. */
const MAX_CHAIN_EVENTS = 1000;

/** A send, or with `step` what a flow made of one. It holds no pulse, and so no payload. */
interface PulseEvent extends Omit<PulseNode, 'steps'> {
  readonly correlationId: string;
  readonly step: Step | undefined;
}

/** The latest sends and attempts. Recording is the hot path, so they are grouped only when asked for. */
export class RecentPulses {
  readonly #events = new Deque<PulseEvent>();

  addSend(envelope: Envelope, sentBy: string | undefined, delayMs: number): void {
    this.#add(envelope, undefined, sentBy, delayMs);
  }

  /** The caller may go on to fill in `step`. */
  addStep(envelope: Envelope, step: Step): void {
    this.#add(envelope, step, undefined, undefined);
  }

  /** The chains that were last active, those that began last first. */
  chains(): ChainSummary[] {
    const chains = new Map<string, { first: PulseEvent; ids: Set<string>; hasFailure: boolean }>();
    for (const event of [...this.#events].reverse()) {
      let chain = chains.get(event.correlationId);
      if (!chain && chains.size === LISTED_CHAINS) continue;
      chain ??= { first: event, ids: new Set(), hasFailure: false };
      chains.set(event.correlationId, chain);
      chain.first = event;
      chain.ids.add(event.pulseId);
      chain.hasFailure ||= event.step?.message !== undefined;
    }
    const summaries = [...chains].map(([correlationId, { first, ids, hasFailure }]) => {
      const { pulseType, time } = first;
      return { correlationId, pulseType, time, pulses: ids.size, hasFailure };
    });
    return summaries.sort((a, b) => b.time - a.time);
  }

  /** The pulses of one chain, in the order first seen. */
  chain(id: string): PulseNode[] {
    const events = [...this.#events].filter(({ correlationId }) => correlationId === id);
    const nodes = new Map<string, PulseNode>();
    for (const { step, ...pulse } of events.slice(-MAX_CHAIN_EVENTS)) {
      const node = nodes.get(pulse.pulseId) ?? { ...pulse, steps: [] };
      nodes.set(pulse.pulseId, node);
      if (step) node.steps.push(step);
      // A durable flow can begin before its sender has heard that the pulse was stored.
      else Object.assign(node, pulse);
    }
    return [...nodes.values()];
  }

  #add(envelope: Envelope, step?: Step, sentBy?: string, delayMs?: number): void {
    const { pulse, correlationId, causationId } = envelope;
    const { pulseId, pulseTime: time } = pulse;
    const pulseType = nameOf(typeOf(pulse));
    if (this.#events.size === KEPT_EVENTS) this.#events.shift();
    this.#events.push({
      pulseId,
      correlationId,
      causationId,
      pulseType,
      time,
      sentBy,
      delayMs,
      step,
    });
  }
}
