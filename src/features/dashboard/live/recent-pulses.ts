import type { Envelope } from '../../../bus/delivery/envelope';
import { Deque } from '../../../core/collections/deque';
import { nameOf, typeOf } from '../../../pulse/pulse';
import { finderOf } from '../errors';
import type { ChainFilter, ChainSummary, PulseNode, Step } from '../protocol';

const KEPT_EVENTS = 20_000;
const LISTED_CHAINS = 50;
/** A chain can be endless, as that of a flow that feeds itself is. Its newest part is shown. */
const MAX_CHAIN_EVENTS = 1000;
const WORST_FIRST = ['dead letter', 'failed', 'not seen', 'recovered'] as const;

/** A send, or with `step` what a flow made of one. It holds no pulse, and so no payload. */
interface PulseEvent extends Omit<PulseNode, 'steps' | 'mayHaveGaps'> {
  /** How many gaps came before it. */
  readonly gaps: number;
  readonly correlationId: string;
  readonly step: Step | undefined;
}

/** The latest sends and attempts. Recording is the hot path, so they are grouped only when asked for. */
export class RecentPulses {
  readonly #events = new Deque<PulseEvent>();
  #gaps = 0;

  addSend(envelope: Envelope, sentBy: string | undefined, delayMs: number): void {
    this.#add(envelope, undefined, sentBy, delayMs);
  }

  /** The caller may go on to fill in `step`. */
  addStep(envelope: Envelope, step: Step): void {
    this.#add(envelope, step, undefined, undefined);
  }

  /** From now on, events are left out for a while. */
  noteGap(): void {
    this.#gaps++;
  }

  /** The chains that match and were last active, those that began last first. */
  chains(filter: ChainFilter): ChainSummary[] {
    const chains = new Map<string, PulseEvent[]>();
    for (const event of this.#events) {
      const events = chains.get(event.correlationId) ?? [];
      events.push(event);
      // A map keeps the order of insertion, which is thus that of the chains' last events.
      chains.delete(event.correlationId);
      chains.set(event.correlationId, events);
    }
    return [...chains.values()]
      .filter((events) => matches(events, filter))
      .slice(-LISTED_CHAINS)
      .reverse()
      .map((events) => this.#summaryOf(events))
      .sort((a, b) => b.time - a.time);
  }

  /** The pulses of the chain with this correlation id or pulse id, in the order first seen. */
  chain(id: string): PulseNode[] {
    const all = [...this.#events];
    const found =
      all.find((one) => one.correlationId === id) ?? all.find((one) => one.pulseId === id);
    const events = all.filter(({ correlationId }) => correlationId === found?.correlationId);
    const nodes = new Map<string, PulseNode>();
    for (const { step, gaps, ...pulse } of events.slice(-MAX_CHAIN_EVENTS)) {
      const mayHaveGaps = gaps < this.#gaps;
      const node = nodes.get(pulse.pulseId) ?? { ...pulse, mayHaveGaps, steps: [] };
      nodes.set(pulse.pulseId, node);
      if (step) node.steps.push(step);
      // A durable flow can begin before its sender has heard that the pulse was stored.
      else Object.assign(node, pulse);
    }
    return [...nodes.values()];
  }

  #summaryOf(events: readonly PulseEvent[]): ChainSummary {
    const { correlationId, pulseType, time } = events[0]!;
    const endings = new Map<string, ChainSummary['ending']>();
    for (const { pulseId, step, gaps } of events) {
      const delivery = `${pulseId} ${step?.flow}`;
      if (step?.outcome === 'dead letter') endings.set(delivery, 'dead letter');
      if (step?.outcome === 'failed')
        endings.set(delivery, gaps < this.#gaps ? 'not seen' : 'failed');
      if (step?.outcome === 'succeeded' && endings.has(delivery))
        endings.set(delivery, 'recovered');
    }
    const seen = new Set(endings.values());
    const ending = WORST_FIRST.find((one) => seen.has(one));
    const pulses = new Set(events.map(({ pulseId }) => pulseId)).size;
    return { correlationId, pulseType, time, pulses, hasFailure: seen.size > 0, ending };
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
      gaps: this.#gaps,
    });
  }
}

function matches(events: readonly PulseEvent[], { text, flow, failed }: ChainFilter): boolean {
  const isFound = text === undefined ? undefined : finderOf(text);
  const hasText = ({ pulseId, correlationId, pulseType, step }: PulseEvent): boolean =>
    pulseId === text ||
    correlationId === text ||
    isFound!(pulseType) ||
    isFound!(step?.message ?? '');
  const hasStep = ({ step }: PulseEvent): boolean =>
    (!flow || step?.flow === flow) && (!failed || step?.message !== undefined);
  return events.some(hasStep) && (!isFound || events.some(hasText));
}
