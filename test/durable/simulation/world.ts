import { Container } from 'inversify';
import { pino } from 'pino';
import {
  addPulseBus,
  Conduit,
  Nexus,
  type BusOptions,
  type Pulse,
  type SendOptions,
} from 'pulsebus';
import { transportSettingsOf } from '../../../src/durable/engine/options';
import { durableTransport } from '../../../src/durable/engine/transport';
import { Database } from '../../../src/durable/stores/memory/database';
import { memoryStore } from '../../../src/durable/stores/memory/store';
import { MemoryTransactions } from '../../../src/durable/stores/memory/transactions';
import { Network } from './network';
import { ProcessTime, sleep, Time } from './time';

const PROCESSES = 3;
const LEASE_MS = 2000;
const STORM_MS = 20_000;
/** Longer than the engine's longest deadline, a lease and their pauses together. */
const DRAIN_MS = 150_000;
const logger = pino({ level: 'silent' });

export interface Process {
  readonly time: ProcessTime;
  readonly nexus: Nexus;
  readonly conduit: Conduit;
  isUp: boolean;
}

/** Registers the flows of one process, whose handlers wait on `time`. */
export type App = (container: Container, time: ProcessTime) => void;

/** Three processes on one database, in a storm of faults that one seed decides. */
export class World {
  readonly time = new Time();
  readonly database = new Database(() => this.time.now());
  readonly random: () => number;
  readonly network: Network;
  readonly processes: Process[] = [];
  /** What has gone against the rules. */
  readonly violations: string[] = [];
  readonly #settings = transportSettingsOf(
    { redeliverAfterMs: LEASE_MS, sendTimeoutMs: 1000, maxRedeliveries: Infinity },
    2,
  );
  readonly transactions = new MemoryTransactions(this.database, this.#settings, undefined);

  constructor(
    seed: number,
    private readonly busOptions: BusOptions = {},
  ) {
    let state = Math.imul(seed, 0x9e3779b9);
    this.random = () => {
      state = (Math.imul(state, 1664525) + 1013904223) | 0;
      return (Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) >>> 0) / 2 ** 32;
    };
    this.network = new Network(this.time, this.random);
  }

  /** Runs `drive` through the storm, then lets the faults stop, after which everything must drain. */
  async run(app: App, drive: () => Promise<unknown>) {
    jest.useFakeTimers();
    const jitter = jest.spyOn(Math, 'random').mockImplementation(this.random);
    try {
      for (let index = 0; index < PROCESSES; index++) this.#start(index, app);
      let isDriven = false;
      void drive()
        .catch((error) => this.violations.push(`The driver failed: ${error}`))
        .then(() => (isDriven = true));
      await this.#storm(app);
      this.network.faultRate = 0;
      const isOver = () => isDriven && this.#left().length === 0 && this.#problems().length === 0;
      for (let ms = 0; ms < DRAIN_MS && !isOver(); ms += 500) await this.time.run(500);
      if (!isOver())
        this.violations.push(`Stalled: ${[...this.#left(), ...this.#problems()].join('; ')}`);
    } finally {
      for (const { time } of this.processes) time.isDead = true;
      for (const { nexus } of this.processes) void nexus.stop(AbortSignal.abort());
      jitter.mockRestore();
      jest.useRealTimers();
    }
  }

  /** Calls `work` on a process that is running, and again on another until it succeeds. */
  async onSomeProcess<T>(work: (process: Process) => Promise<T>): Promise<T> {
    for (;;) {
      const process = this.processes[Math.floor(this.random() * PROCESSES)]!;
      if (process.isUp && process.time.isRunning) {
        const timeout = sleep(this.time, 3000).then(() => undefined);
        const done = await Promise.race([
          work(process).then(
            (value) => ({ value }),
            () => undefined,
          ),
          timeout,
        ]);
        if (done) return done.value;
      }
      await sleep(this.time, 50);
    }
  }

  send(pulse: Pulse, options?: SendOptions) {
    return this.onSomeProcess(({ conduit }) => conduit.send(pulse, options));
  }

  #left() {
    return [...this.database.queues].flatMap(([flow, { rows }]) =>
      [...rows.values()]
        .flatMap(({ state }) => (state === 'dead' ? [] : `${flow} has a row ${state}`))
        .slice(0, 1),
    );
  }

  #problems() {
    return this.processes.flatMap(({ nexus, isUp }) =>
      isUp
        ? nexus.health().problems.filter((one) => one.startsWith('Could not'))
        : 'a process has not started',
    );
  }

  async #storm(app: App) {
    const { time, random, network } = this;
    network.faultRate = 0.01 + 0.07 * random();
    for (const end = time.now() + STORM_MS; time.now() < end;) {
      await time.run(random() * 2500);
      const [index, event] = [Math.floor(random() * PROCESSES), random()];
      const process = this.processes[index]!;
      if (event < 0.45) process.time.freeze(random() * 4 * LEASE_MS);
      else if (event < 0.6) network.awayUntil = time.now() + random() * 2 * LEASE_MS;
      else {
        if (event < 0.85) process.time.isDead = true;
        void process.nexus.stop(process.time.isDead ? AbortSignal.abort() : {});
        this.#start(index, app);
      }
    }
  }

  #start(index: number, app: App) {
    const { database, transactions, network } = this;
    const settings = this.#settings;
    const time = new ProcessTime(this.time);
    const transport = durableTransport(settings, {
      clock: time,
      upkeepClock: time,
      transactions: {},
      createStore: (host) => {
        const notify: typeof host.notify = (...notice) => {
          if (network.passes()) time.setTimer(1, () => host.notify(...notice));
        };
        const parts = { database, settings, transactions, leaseClock: this.time };
        return network.connect(memoryStore(parts, { ...host, notify }), time);
      },
    });
    const container = new Container();
    addPulseBus(container, { logger, transport, ...this.busOptions });
    app(container, time);
    const process = {
      time,
      nexus: container.get(Nexus),
      conduit: container.get(Conduit),
      isUp: false,
    };
    this.processes[index] = process;
    const start = (): unknown =>
      process.nexus.start().then(
        () => (process.isUp = true),
        (error) => error.code !== 'BUS_CLOSED' && time.setTimer(200, start),
      );
    start();
  }
}
