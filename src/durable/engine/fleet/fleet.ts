import type { TransportHost } from '../../../bus/contracts/transport';
import { invalidOption } from '../../../core/options';
import { noop } from '../../../core/promises';
import { FleetView } from './fleet-view';
import type { FlowQueue } from '../flow-queue';
import type { EngineParts } from '../parts';
import { describeProcess, PROCESSES, readProcesses, typesOf, type Presence } from './presence';
import type { Ask } from '../requests';
import type { Routine } from '../routines';
import { keepSubscriptions, registrationOf } from './subscriptions';
import { Unattended } from './unattended';

const MIN_BEAT_MS = 1000;
const MAX_BEAT_MS = 5000;
/** Each process reads the records of all, so a large fleet beats more slowly. */
const BEAT_MS_PER_PROCESS = 100;
const MISSED_BEATS = 3;
const MAX_PRESENCE_MS = 20_000;

/** Tells the other processes of this one, and keeps what this one knows of them up to date. */
export class Fleet {
  view = new FleetView({ flows: [] }, []);
  readonly beating: Routine;
  readonly unattended: Unattended;
  readonly #describe: () => Presence;
  /** The store's time less this process's. */
  #skewMs = 0;
  #readAt: number | undefined;
  #isSureFrom = -Infinity;
  #looking: Promise<boolean> | undefined;

  constructor(
    private readonly parts: EngineParts,
    private readonly id: string,
    host: TransportHost,
    private readonly queues: readonly FlowQueue[],
  ) {
    const { routines, requests, settings } = parts;
    this.#describe = describeProcess(id, host, settings.consume);
    this.unattended = new Unattended(parts, queues, host.stuckAfterMs);
    this.beating = routines.add('reach the other processes', async () => {
      await this.#beat((work) => requests.background(work));
      return this.#beatMs;
    });
  }

  /** The store's time. */
  now(): number {
    return this.parts.clock.now() + this.#skewMs;
  }

  async start(): Promise<void> {
    const { requests, store, settings } = this.parts;
    const ask: Ask = (work) => requests.request('start', work);
    await this.#read(ask);
    if (await this.#takeOverFormerNames(ask)) await this.#read(ask);
    this.#checkNames();
    // Others end a subscription that no process has, so this one must be seen before it subscribes.
    await this.#announce(ask);
    // A process that only sends may have an older idea of a flow than those that run it.
    const registrations = this.queues
      .filter(({ name }) => settings.consume || this.view.countConsumers(name) === 0)
      .map(registrationOf);
    if (registrations.length > 0) await ask((call) => store.register(registrations, call));
    await this.#beat(ask);
    this.beating.runIn(this.#beatMs);
  }

  /** Brings `view` up to date for a caller. */
  refresh(): Promise<void> {
    return this.#read((work) => this.parts.requests.request('read the flows and processes', work));
  }

  /** Reads the fleet afresh. Gives whether a process that it does not show is surely not running. */
  lookAgain(): Promise<boolean> {
    return (this.#looking ??= this.#read((work) => this.parts.requests.background(work))
      .then(() => this.#isSure)
      .catch(() => false)
      .finally(() => (this.#looking = undefined)));
  }

  async leave(): Promise<void> {
    const { requests, store } = this.parts;
    await this.beating.stop();
    const write = { space: PROCESSES, key: this.id, text: undefined };
    await requests.background((call) => store.writeRecords([write], call)).catch(noop);
  }

  get #beatMs(): number {
    const { length } = this.view.processes;
    return Math.min(Math.max(length * BEAT_MS_PER_PROCESS, MIN_BEAT_MS), MAX_BEAT_MS);
  }

  /** A silent process counts as running for as long as it keeps its pulses, within bounds. */
  get #presenceMs(): number {
    const leaseMs = Math.min(this.parts.settings.redeliverAfterMs, MAX_PRESENCE_MS);
    return Math.max(leaseMs, MISSED_BEATS * this.#beatMs);
  }

  get #isSure(): boolean {
    return this.parts.upkeepClock.now() >= this.#isSureFrom;
  }

  async #beat(ask: Ask): Promise<void> {
    const { store, settings } = this.parts;
    await this.#announce(ask);
    await this.#read(ask);
    const { view } = this;
    for (const queue of this.queues) {
      await keepSubscriptions(this.parts, ask, { queue, view, isSure: this.#isSure });
      for (const former of settings.consume ? queue.formerNames : [])
        while (await ask((call) => store.rename(former, queue.name, call)));
    }
    if (this.#isSure) await this.unattended.look(view, ask);
  }

  async #announce(ask: Ask): Promise<void> {
    const text = JSON.stringify(this.#describe());
    const write = { space: PROCESSES, key: this.id, text, expiresInMs: this.#presenceMs };
    await ask((call) => this.parts.store.writeRecords([write], call));
  }

  async #read(ask: Ask): Promise<void> {
    const { store, clock, upkeepClock } = this.parts;
    // The subscriptions are read first, so that each one's process is among those read next.
    const askedAt = clock.now();
    const directory = await ask((call) => store.directory(call));
    this.#noteTime(directory.now, askedAt);
    const processes = await ask((call) => readProcesses(store, call));
    // Time that a test has skipped is no silence.
    const readAt = directory.now - (clock.now() - upkeepClock.now());
    // After an outage, or in a store that was emptied, the others have yet to write their records again.
    const hasGap = readAt - (this.#readAt ?? Infinity) > this.#presenceMs - this.#beatMs;
    const isEmptied = this.queues.some(
      ({ name }) => this.view.flows.has(name) && !directory.flows.some((one) => one.name === name),
    );
    if (hasGap || isEmptied) this.#isSureFrom = upkeepClock.now() + MISSED_BEATS * this.#beatMs;
    this.#readAt = readAt;
    this.view = new FleetView(directory, processes);
    for (const queue of this.queues) this.#learn(queue);
  }

  /** The store read its clock at some time during the call, so the skew changes only when it must. */
  #noteTime(storeTime: number, askedAt: number): void {
    const [least, most] = [storeTime - this.parts.clock.now(), storeTime - askedAt];
    this.#skewMs = Math.min(Math.max(this.#skewMs, least), most);
  }

  #learn(queue: FlowQueue): void {
    const { view } = this;
    const name = view.storedNameOf(queue.flow.name);
    if (name !== queue.name && !queue.flow.plan.formerNames.includes(name)) {
      this.parts.log.warn(
        { flow: queue.flow.name, renamedTo: name },
        'Newer code has renamed this flow, so it shares the queue of the new name. To use the old name for another flow, call nexus.retire with it',
      );
    }
    queue.name = name;
    queue.formerNames = view.formerNamesOf(name);
    const own = new Map(typesOf(queue.flow));
    const newer = view
      .consumersOf(name)
      .flatMap(({ types }) => types.filter(([type, version]) => version > (own.get(type) ?? 0)));
    const skip = [...new Map(newer).keys()].map((type) => ({
      type,
      fromVersion: (own.get(type) ?? 0) + 1,
    }));
    const hasShrunk = skip.length < queue.skip.length;
    queue.skip = skip;
    if (hasShrunk) queue.wake?.();
  }

  /** Gives whether it renamed any. */
  async #takeOverFormerNames(ask: Ask): Promise<boolean> {
    let hasRenamed = false;
    for (const { flow, name: stored } of this.queues) {
      const { formerNames } = flow.plan;
      // A flow may be given back a name that it once had.
      const to = formerNames.includes(stored) ? flow.name : stored;
      for (const from of formerNames.filter((former) => this.view.storedNameOf(former) !== to)) {
        while (await ask((call) => this.parts.store.rename(from, to, call)));
        hasRenamed = true;
      }
    }
    return hasRenamed;
  }

  #checkNames(): void {
    for (const { flow, name } of this.queues) {
      if (name === flow.name || this.queues.filter((other) => other.name === name).length === 1)
        continue;
      throw invalidOption(
        `Flow ${flow.name}`,
        `it was renamed to ${name}, whose queue another flow of this bus has. Choose another name, or first call nexus.retire with this one.`,
      );
    }
  }
}
