// What a user sees of the instances of sagas.
import type { Page, PageOptions } from './managing';

/** An instance is `stuck` while one of its steps or undos is a dead letter. */
export type SagaStatus = 'running' | 'compensating' | 'stuck' | 'ended';

/** One instance of a saga, as it is stored. */
export interface SagaInstance<State = Record<string, unknown>> {
  readonly name: string;
  readonly key: string;
  readonly status: SagaStatus;
  /** Revived and upgraded if this bus has the saga, and otherwise plain JSON. Empty if its start is stuck. */
  readonly state: State;
  /** When each timer is due, by the name of its method. */
  readonly timers: Readonly<Record<string, Date>>;
  /** How many undos are kept, and have not been sent. */
  readonly undos: number;
  /** These three are absent while its start is stuck. */
  readonly correlationId?: string;
  readonly startedAt?: Date;
  readonly updatedAt?: Date;
  /** The dead letter that it is stuck on. `id` names it in a filter of `deadLetters`, with `flow`. */
  readonly stuckOn?: { readonly flow: string; readonly id: string; readonly error: unknown };
}

/** Chooses the instances that have all that it gives. */
export interface SagaFilter {
  /** Any saga of the transport. Default: all that it has. */
  name?: string;
  status?: SagaStatus;
}

/** How an instance is cancelled. */
export interface CancelSagaOptions {
  /** Whether its undos are sent, as by `saga.compensate()`. Default false: it just ends. */
  compensate?: boolean;
}

/**
 * The stored instances of sagas, in all processes.
 *
 * @example
 * const { items } = await nexus.sagas.find({ name: 'checkout', status: 'stuck' });
 * for (const { name, key } of items) await nexus.sagas.cancel(name, key, { compensate: true });
 */
export interface Sagas {
  /** Gives nothing for a key that has not started, or whose instance ended over `keepEndedMs` ago. */
  get<State = Record<string, unknown>>(
    name: string,
    key: string | number,
  ): Promise<SagaInstance<State> | undefined>;
  /** By saga, then by status, with the stuck ones first. */
  find(filter?: SagaFilter, page?: PageOptions): Promise<Page<SagaInstance>>;
  count(filter?: SagaFilter): Promise<number>;
  /**
   * Ends an instance, and discards the dead letter that it is stuck on. That takes its turn among the
   * key's pulses, and the call waits up to a second for it. Gives false if there was none to end.
   */
  cancel(name: string, key: string | number, options?: CancelSagaOptions): Promise<boolean>;
}
