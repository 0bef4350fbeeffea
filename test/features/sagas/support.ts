import { Container } from 'inversify';
import {
  addSaga,
  ContinuedBy,
  Pulse,
  Saga,
  saga,
  StartedBy,
  type BusOptions,
  type FlowClass,
  type FlowContext,
  type FlowOptions,
  type SagaClass,
  type SagaContext,
  type SagaOptions,
} from 'pulsebus';
import { until } from '../../conformance/store';
import { flowOf, makeBus } from '../../support/bus';

export { until };

abstract class Keyed extends Pulse {
  constructor(
    readonly key: string | number,
    readonly word = '',
  ) {
    super();
  }
}
export class Begin extends Keyed {}
export class BeginAgain extends Keyed {}
export class Next extends Keyed {}
export class Optional extends Keyed {}
/** Goes to the durable flow "commands". */
export class Command extends Keyed {}
/** Goes to the durable flow "undos". */
export class Undo extends Keyed {}
/** Goes to a flow in memory. */
export class Note extends Keyed {}

export interface State {
  /** The word of each step that has committed. */
  log: string[];
  [more: string]: unknown;
}

export declare class Subject extends Saga<State> {
  initialState(): State;
  ring(saga: Context): unknown;
  failed(saga: Context): unknown;
}
export type Context = SagaContext<Subject>;

/** What each step does besides logging its word. Timers have the word "ring", and failures "failed". */
export type Script = Record<string, (saga: Context) => unknown>;

export function scriptedSaga(script: Script, options: Partial<SagaOptions<any, any>> = {}) {
  const run = (word: string, saga: Context) => {
    saga.state.log.push(word);
    return script[word]?.(saga);
  };
  @saga({ name: 'subject', key: 'key', ...options })
  class Scripted extends Saga<State> {
    initialState() {
      return { log: [] };
    }

    @StartedBy(Begin)
    @StartedBy(BeginAgain, { restart: true })
    @ContinuedBy(Next)
    @ContinuedBy(Optional, { ifMissing: 'ignore' })
    step({ word }: Keyed, saga: Context) {
      return run(word, saga);
    }

    ring(saga: Context) {
      return run('ring', saga);
    }

    failed(saga: Context) {
      return run('failed', saga);
    }
  }
  return Scripted;
}

export function makeSagaBus(
  type: SagaClass,
  options: BusOptions,
  flows: (FlowClass | [FlowClass, FlowOptions<any>])[] = [],
) {
  const container = new Container();
  addSaga(container, type);
  return makeBus(flows, options, container);
}

export interface Setting {
  script?: Script;
  saga?: Partial<SagaOptions<any, any>>;
  bus?: BusOptions;
  /** Runs in the flows of commands and undos, before each is counted as done. */
  work?: (pulse: Keyed, context: FlowContext) => unknown;
}

/** A started bus with the scripted saga "subject", and flows for what it sends. */
export async function startScripted(transport: BusOptions, setting: Setting = {}) {
  const done: string[] = [];
  const notes: string[] = [];
  const work = async (pulse: Keyed, context: FlowContext) => {
    await setting.work?.(pulse, context);
    done.push(pulse.word);
  };
  const bus = makeSagaBus(
    scriptedSaga(setting.script ?? {}, setting.saga),
    { ...transport, ...setting.bus },
    [
      flowOf(Command, work, { name: 'commands', durable: true, concurrency: 4 }),
      flowOf(Undo, work, { name: 'undos', durable: true, concurrency: 4 }),
      flowOf(Note, ({ word }) => notes.push(word), { name: 'notes' }),
    ],
  );
  await bus.nexus.start();
  const get = (key: string | number = 'a') => bus.nexus.sagas.get<State>('subject', key);
  return {
    ...bus,
    done,
    notes,
    get,
    log: async (key?: string | number) => (await get(key))?.state.log,
    reaches: (status: string, key?: string | number) =>
      until(async () => (await get(key))?.status === status),
    /** Sends them in order, and waits for all that follows. */
    async run(...pulses: Pulse[]) {
      for (const pulse of pulses) await bus.conduit.send(pulse);
      await bus.nexus.idle();
    },
  };
}

export const HOUR = 3_600_000;

export function fail(message = 'Planned'): never {
  throw new Error(message);
}
