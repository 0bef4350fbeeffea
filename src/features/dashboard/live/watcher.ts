import type { BusView } from '../../../bus/view';
import { FlowMeters, Rate } from './meters';
import { RecentPulses } from './recent-pulses';
import { Sampler } from './sampler';

const TICK_MS = 1000;
/** How many sends and attempts are followed one by one in each tick. */
const EVENTS_PER_TICK = 5000;
/** How many ticks it goes on for after the last request. */
const LINGER_TICKS = 10;
/** For how many ticks the figures still show that one was sampled. */
const SAMPLED_TICKS = 5;

/** Measures a bus for as long as somebody looks, and is then dropped with all that it holds. */
export class Watcher {
  readonly sent = new Rate();
  readonly recent = new RecentPulses();
  readonly sampler: Sampler;
  hasRates = false;
  readonly #flows = new Map<string, FlowMeters>();
  readonly #timer: NodeJS.Timeout;
  #ticksUnseen = 0;
  #ticksUnsampled = Infinity;
  #last = { at: 0, events: 0, seen: 0 };

  constructor(
    private readonly bus: BusView,
    private readonly onEnd: () => void,
  ) {
    this.sampler = new Sampler(bus, this.recent, (flow) => this.metersOf(flow));
    this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
    this.#read();
    this.sampler.follow(EVENTS_PER_TICK);
  }

  get isSampled(): boolean {
    return !this.sampler.isFollowing || this.#ticksUnsampled < SAMPLED_TICKS;
  }

  noteViewer(): void {
    this.#ticksUnseen = 0;
  }

  metersOf(flow: string): FlowMeters {
    let meters = this.#flows.get(flow);
    if (!meters) this.#flows.set(flow, (meters = new FlowMeters()));
    return meters;
  }

  #tick(): void {
    if (++this.#ticksUnseen > LINGER_TICKS) return this.#end();
    this.#ticksUnsampled = this.sampler.isFollowing ? this.#ticksUnsampled + 1 : 0;
    this.hasRates = true;
    this.#read();
    this.sampler.follow(EVENTS_PER_TICK);
  }

  /** The bus's own counts are exact, and say how many events each one in the sample stands for. */
  #read(): void {
    const { sent, flows } = this.bus;
    const { seen } = this.sampler;
    const last = this.#last;
    const at = performance.now();
    const events = flows.reduce((sum, { runner }) => sum + runner.started, sent);
    const weight = seen === last.seen ? 0 : (events - last.events) / (seen - last.seen);
    this.#last = { at, events, seen };

    this.sent.read(sent, at);
    this.sampler.sent.read(weight, last.at, at);
    for (const { runner } of flows) {
      const { handled, failed, takes, sends } = this.metersOf(runner.name);
      handled.read(runner.handled, at);
      failed.read(runner.retried + runner.deadLettered, at);
      takes.read(weight, last.at, at);
      sends.read(weight, last.at, at);
    }
  }

  #end(): void {
    clearInterval(this.#timer);
    this.sampler.stop();
    this.onEnd();
  }
}
