// What is stored of a saga, as docs/durability/sagas.md describes it. Every later release must go on reading it.
import type { OnInstance } from '../../core/crossing';
import { PulseBusError } from '../../core/errors';
import { decodeFields } from '../../pulse/fields/decode';
import { encodeFields } from '../../pulse/fields/encode';
import { upgradeAndParse, type Shape } from '../../pulse/fields/shape';

export const FORMAT = 1;
/** The space of the records that name the sagas of a store. */
export const SAGA_NAMES = 'sagas';

/** All that is kept for one key. */
export interface SagaRecord {
  readonly format: number;
  /** Absent while only early pulses have come. */
  instance?: StoredInstance | undefined;
  /** The rows that have stepped aside, each with the time at which it comes back by itself. */
  held?: [row: string, until: number][] | undefined;
}

export interface StoredInstance {
  /** Tells it from the other instances that its key has had. */
  readonly id: string;
  status: 'running' | 'compensating' | 'ended';
  readonly startedAt: number;
  updatedAt: number;
  readonly correlationId: string;
  state: StoredState;
  timers: { readonly method: string; readonly id: string; readonly dueAt: number }[];
  /** Each flow that has been sent a command, with the method that `onFailure` named. */
  commands: [flow: string, method: string][];
  /** The ids of the commands that became dead letters, whose discarding is no second failure. */
  failed: string[];
  /** Stored pulses, oldest first. */
  undos: string[];
  compensation?: Compensation | undefined;
}

export interface StoredState {
  readonly version: number;
  readonly fields: object;
  readonly revive?: unknown;
}

export interface Compensation {
  /**
   * - `waiting`: for the commands that had begun.
   * - `ready`: the next undo goes once the key's earlier pulses have run.
   * - `undoing`: an undo has been sent.
   * - `stuck`: that undo is a dead letter.
   */
  readonly phase: 'waiting' | 'ready' | 'undoing' | 'stuck';
  /** Goes up with each change of phase, so that a notice from an earlier one can be told. */
  readonly turn: number;
  /** The latest undo that has been sent. */
  readonly undo?: { readonly flow: string; readonly id: string } | undefined;
}

/** Whom a receipt is for. That of an undo has no method. */
export type Owner = [key: string, instance: string, method?: string];

/** By which records are listed and counted. */
export type Label = StoredInstance['status'] | 'stuck' | 'early';

export function spaceOf(saga: string): string {
  return `saga ${saga}`;
}

export function ownerText(...owner: Owner): string {
  return JSON.stringify(owner);
}

export function labelOf({ instance }: SagaRecord): Label {
  if (!instance) return 'early';
  return instance.compensation?.phase === 'stuck' ? 'stuck' : instance.status;
}

export function parseRecord(text: string | undefined): SagaRecord {
  return text === undefined ? { format: FORMAT } : (JSON.parse(text) as SagaRecord);
}

/** Throws `NOT_CLONEABLE` for what would not come back whole. */
export function writeState(
  saga: string,
  { version, codecs }: Shape,
  state: unknown,
  onInstance: OnInstance,
): StoredState {
  if (typeof state !== 'object' || state === null || Array.isArray(state))
    throw new PulseBusError('NOT_CLONEABLE', `The state of saga ${saga} must be an object.`);
  return {
    version,
    ...encodeFields(state, nameOfState(saga), { codecs, target: 'store', onInstance }),
  };
}

/** Takes over `stored`, which must not be of a later version than `shape`. */
export function readState(saga: string, shape: Shape, stored: StoredState): object {
  const name = nameOfState(saga);
  const options = { codecs: shape.codecs, target: 'store' } as const;
  const fields = decodeFields(stored.fields, stored.revive, name, options);
  return upgradeAndParse(shape, fields, stored.version, name);
}

export function nameOfState(saga: string): string {
  return `${saga}.state`;
}
