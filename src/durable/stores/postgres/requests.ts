// The JSON that the functions in migrations/ take.
import { invalidOption } from '../../../core/options';
import type { Settlement } from '../../store/claims';
import type { RecordWrite } from '../../store/directory';
import type { Action, PageRequest, RowFilter } from '../../store/filters';
import type { NewPulse } from '../../store/rows';
import type { Effects } from '../../store/transactions';
import { digest, storedFlow, storedKey, storedName, storedText } from './names';
import type { Settings } from './options';

/** A longer time could pass the end of PostgreSQL's calendar. */
const MAX_MS = 1000 * 365 * 86_400_000;
const ROW_ID = /^\d{1,18}$/;
const ROW_POSITION = /^\d{1,18}\.\d{1,18}$/;

/** Applies `write` to a value that is there. */
function optional<T, R>(value: T | undefined, write: (value: T) => R): R | undefined {
  return value === undefined ? undefined : write(value);
}

const bounded = (ms: number): number => Math.min(ms, MAX_MS);

/** A limit that JSON, and a `bigint`, can hold. */
export const finite = (limit: number): number => Math.ceil(Math.min(limit, 2 ** 30));

export function recordIdOf(key: string): string {
  return digest(JSON.stringify(key));
}

export function checkPosition(after: string | undefined, form = ROW_POSITION): string | undefined {
  if (after === undefined || form.test(after)) return after;
  throw invalidOption('postgresTransport', '"after" must be the "next" of an earlier page.');
}

/** Writes the engine's values as the functions take them. */
export class RequestWriter {
  /** Known from `open` on. In any other encoding, only ASCII is stored as it is. */
  isUtf8 = false;
  readonly windowMs: number;
  readonly maxDead: number | undefined;

  constructor({ duplicateWindowMs, maxDeadLetters }: Settings) {
    this.windowMs = bounded(duplicateWindowMs);
    this.maxDead = maxDeadLetters === Infinity ? undefined : finite(maxDeadLetters);
  }

  readonly text = (text: string): string => storedText(text, this.isUtf8);

  readonly pulse = (pulse: NewPulse): object => {
    const { targets, publish, receipt } = pulse;
    const keys = optional(publish, (given) => Object.entries(given.keys()));
    return {
      body: this.text(pulse.text),
      type: storedName(pulse.type),
      version: pulse.version,
      pulse_id: storedName(pulse.pulseId),
      duplicate_id: optional(pulse.duplicateId, storedName),
      correlation_id: storedName(pulse.correlationId),
      tag: optional(pulse.tag, this.text),
      priority: pulse.priority,
      delay_ms: bounded(pulse.delayMs),
      flows: Object.fromEntries(
        targets.map(({ flow, key }) => [storedFlow(flow), optional(key, storedKey) ?? null]),
      ),
      types: publish?.types.map(storedName),
      keys:
        keys && Object.fromEntries(keys.map(([name, key]) => [storedName(name), storedKey(key)])),
      owner: receipt && this.text(receipt.owner),
      receipt: receipt && {
        flow: storedFlow(receipt.flow),
        key: storedKey(receipt.key),
        of_success: receipt.ofSuccess,
        when_dead: receipt.whenDead,
      },
    };
  };

  readonly settlement = ({ claim, next, progress, evenIfLate }: Settlement): object => {
    const held = { id: claim.id, claim: claim.token, is_late: evenIfLate };
    if (next.state === 'handled') return held;
    return {
      ...held,
      state: next.state,
      delay_ms: next.state === 'dead' ? undefined : optional(next.delayMs, bounded),
      holds_key:
        next.state === 'dead'
          ? next.holdsKey === true
          : !(next.state === 'delayed' && next.freesKey),
      attempts: progress.attempts,
      redeliveries: progress.redeliveries,
      postponed: progress.postponed,
      is_throttled: progress.isThrottled,
      reason: optional(progress.failure?.reason, this.text),
      stack: optional(progress.failure?.stack, this.text),
    };
  };

  filter(filter: RowFilter): object {
    return {
      flow: storedFlow(filter.flow),
      states: filter.states,
      ids: filter.ids?.filter((id) => ROW_ID.test(id)),
      types: filter.types?.map(storedName),
      pulse_id: optional(filter.pulseId, storedName),
      correlation_id: optional(filter.correlationId, storedName),
      tag: optional(filter.tag, this.text),
      before: filter.before === Infinity ? undefined : filter.before,
      key: optional(filter.key, storedKey),
      owner: optional(filter.owner, this.text),
      holds_key: filter.holdsKey,
      is_unguarded: filter.isUnguarded,
    };
  }

  page({ limit, after }: PageRequest): object {
    return { limit: finite(limit), after: checkPosition(after) };
  }

  action(action: Action): object {
    if (action.kind !== 'replay' || !action.replacement) return { kind: action.kind };
    const { text, type, version, key } = action.replacement;
    const body = this.text(text);
    return { kind: 'replay', body, type: storedName(type), version, key: optional(key, storedKey) };
  }

  readonly record = (
    write: RecordWrite & { readonly ifRevision?: number | undefined },
  ): object => ({
    space: storedName(write.space),
    id: recordIdOf(write.key),
    key: this.text(write.key),
    label: optional(write.label, this.text),
    body: optional(write.text, this.text),
    expires_in_ms: optional(write.expiresInMs, bounded),
    if_revision: write.ifRevision,
  });

  effects({ changes, pulses = [], records }: Effects): object {
    return {
      changes: changes?.map(({ filter, action }) => ({
        filter: this.filter(filter),
        action: this.action(action),
      })),
      pulses: pulses.map(this.pulse),
      records: records?.map(this.record),
    };
  }
}
