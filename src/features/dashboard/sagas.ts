import type { SagaInstance } from '../../bus/contracts/sagas';
import type { Nexus } from '../../bus/nexus';
import { cursorOf, positionOf } from './cursors';
import { lineOf } from './errors';
import { HttpError, type Params } from './http';
import type { PayloadReader } from './payloads';
import type { Listing, SagaDetail, SagaRow } from './protocol';

const PAGE_SIZE = 50;
const STATUSES = ['running', 'compensating', 'stuck', 'ended'] as const;

/** A page of instances. A key is looked up in the chosen saga, or else in each saga of this bus. */
export async function listSagas(nexus: Nexus, params: Params): Promise<Listing<SagaRow>> {
  const [name, key] = [params.optional('name'), params.optional('text')];
  const status = params.choice('status', STATUSES);
  if (key === undefined) {
    const page = { limit: PAGE_SIZE, after: positionOf(params.optional('cursor')) };
    const { items, next } = await nexus.sagas.find({ name, status }, page);
    return { rows: items.map(rowOf), next: cursorOf(next) };
  }
  const names = name ? [name] : Object.keys(nexus.health().sagas ?? {});
  const found = await Promise.all(names.map((one) => nexus.sagas.get(one, key)));
  return {
    rows: found.flatMap((one) => (one && (status ?? one.status) === one.status ? rowOf(one) : [])),
  };
}

export async function readSaga(
  nexus: Nexus,
  params: Params,
  readPayload: PayloadReader | undefined,
): Promise<SagaDetail> {
  const instance = await nexus.sagas.get(params.text('name'), params.text('key'));
  if (!instance) throw new HttpError(404, 'This saga keeps no instance with that key.');
  return { ...rowOf(instance), state: readPayload?.(instance.state) };
}

function rowOf(instance: SagaInstance): SagaRow {
  const { name, key, status, undos, correlationId, timers, stuckOn } = instance;
  return {
    name,
    key,
    status,
    undos,
    correlationId,
    timers: Object.entries(timers).map(([name, dueAt]) => ({ name, dueAt: dueAt.getTime() })),
    startedAt: instance.startedAt?.getTime(),
    updatedAt: instance.updatedAt?.getTime(),
    stuckOn: stuckOn && {
      ref: { storedFor: stuckOn.flow, id: stuckOn.id },
      line: lineOf(stuckOn.error),
    },
  };
}
