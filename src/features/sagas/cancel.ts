import type { ActionReport } from '../../bus/contracts/pulse-place';
import type { Change } from '../../durable/store/filters';
import { NOTICE_TYPES, rowOf, SagaCancel } from './notices';
import type { StoredSagas } from './stored-sagas';

/** The pauses between looks at whether it has taken effect. They come to about a second. */
const PAUSES_MS = [0, 2, 4, 8, 16, 32, 64, 125, 250, 500];

/**
 * Only a step may change a record, so this queues a notice for the key. Gives what to log, or nothing
 * if there was no instance to end.
 */
export async function cancelSaga(
  sagas: StoredSagas,
  name: string,
  key: string,
  compensate: boolean,
): Promise<ActionReport | undefined> {
  const { engine } = sagas;
  const { requests, store, format } = engine.parts;
  const what = `cancel an instance of saga ${name}`;
  const { record, letter } = await sagas.look(name, key);
  if (!letter && (record.instance?.status ?? 'ended') === 'ended') return undefined;
  format.register(NOTICE_TYPES);
  const notice = rowOf(engine, name, new SagaCancel(key, record.instance?.id, compensate));
  const change = async (action: Change['action'], holdsKey?: true): Promise<boolean> => {
    if (!letter) return false;
    const filter = { flow: letter.flow, states: ['dead' as const], ids: [letter.row.id], holdsKey };
    const { count } = await requests.request(what, (call) =>
      store.change({ filter, action }, { limit: 1 }, call),
    );
    return count > 0;
  };

  // The notice takes the place of a stuck step, so that the pulses behind that do not run first.
  const { text, type, version } = notice;
  const isStep = letter?.flow === name;
  if (!(isStep && (await change({ kind: 'replay', replacement: { text, type, version } }, true)))) {
    const [added] = await requests.request(what, (call) => store.add([notice], call));
    if (added instanceof Error) throw requests.failure(what, added);
    await change({ kind: 'cancel' });
  }
  engine.queues.get(name)?.wake?.();
  if (engine.fleet.view.countConsumers(name) > 0)
    await untilCancelled(sagas, name, key, compensate);
  return { action: 'cancel', filter: { saga: name, key, compensate }, count: 1 };
}

async function untilCancelled(
  sagas: StoredSagas,
  name: string,
  key: string,
  compensate: boolean,
): Promise<void> {
  const { upkeepClock } = sagas.engine.parts;
  for (const pauseMs of PAUSES_MS) {
    await new Promise<void>((resolve) => upkeepClock.setTimer(pauseMs, resolve, true));
    // The notice is stored, so an outage now is no failure of the call.
    const found = await sagas.look(name, key).catch(() => undefined);
    const status = found?.record.instance?.status;
    if (!found || status === 'ended' || (compensate && status === 'compensating')) return;
  }
}
