import type { PendingFilter, PendingPulse } from '../../bus/contracts/managing';
import type { Nexus } from '../../bus/nexus';
import { cursorOf, positionOf } from './cursors';
import { lineOf } from './errors';
import { HttpError, type Params } from './http';
import { pulseTypeOf } from './payloads';
import type { Listing, PendingRef, PendingRow } from './protocol';

const PAGE_SIZE = 50;
const STATES = ['delayed', 'waiting', 'retrying', 'running'] as const;
const SEARCHED_FIELDS = ['tag', 'correlationId', 'pulseId', 'type'] as const;

/** A page of the pulses that have not ended. A search is tried as each field in turn. */
export async function listPending(nexus: Nexus, params: Params): Promise<Listing<PendingRow>> {
  const base: PendingFilter = {
    flow: params.optional('flow'),
    state: params.choice('state', STATES),
  };
  const text = params.optional('text');
  const filters = text ? SEARCHED_FIELDS.map((field) => ({ ...base, [field]: text })) : [base];
  const page = { limit: PAGE_SIZE, after: positionOf(params.optional('cursor')) };
  for (const filter of filters) {
    const { items, next } = await nexus.pending.find(filter, page);
    if (items.length > 0) return { rows: items.map(rowOf), next: cursorOf(next) };
  }
  return { rows: [] };
}

export function pendingRefOf(params: Params): PendingRef {
  const state = params.choice('state', STATES);
  if (!state) throw new HttpError(400, 'The request lacks "state".');
  return { flow: params.text('flow'), pulseId: params.text('pulseId'), state };
}

function rowOf(pending: PendingPulse): PendingRow {
  const { pulse, flow, state, correlationId, tag, dueAt, attempts, error } = pending;
  return {
    flow,
    state,
    pulseId: pulse.pulseId,
    pulseType: pulseTypeOf(pulse),
    correlationId,
    tag,
    dueAt: dueAt.getTime(),
    attempts,
    line: error === undefined ? undefined : lineOf(error),
  };
}
