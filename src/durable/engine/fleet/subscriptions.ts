import { invalidOption } from '../../../core/options';
import { namedTypesOf } from '../../../pulse/flow';
import { nameOf } from '../../../pulse/pulse';
import type { Registration } from '../../store/directory';
import type { RowState } from '../../store/rows';
import type { FleetView } from './fleet-view';
import type { FlowQueue } from '../flow-queue';
import type { EngineParts } from '../parts';
import type { Ask } from '../requests';

const DISCARD_STEP = 1000;

export function registrationOf({ name, flow: { plan, subscribesTo } }: FlowQueue): Registration {
  const handles = namedTypesOf(plan.type).map(nameOf);
  return { flow: name, subscribesTo, keyField: plan.keyField, handles };
}

/**
 * Makes a flow's stored subscriptions those of its running processes. So a store that has lost them
 * gets them back, and one ends only when no process that has it runs, and another does.
 * `isSure` says that `view` shows every running process.
 */
export async function keepSubscriptions(
  { store, settings, log }: EngineParts,
  ask: Ask,
  { queue, view, isSure }: { queue: FlowQueue; view: FleetView; isSure: boolean },
): Promise<void> {
  const { name: flow } = queue;
  if (!settings.consume && view.countConsumers(flow) > 0) return;
  const stored = view.flows.get(flow);
  const consumers = view.consumersOf(flow);
  const subscriptions = stored?.subscriptions ?? [];
  const lacking = queue.flow.subscribesTo.filter(
    (type) => !subscriptions.some((one) => one.type === type),
  );
  const hasStaleKey =
    settings.consume &&
    subscriptions.some(
      ({ type, keyField }) =>
        queue.flow.subscribesTo.includes(type) &&
        consumers.every((one) => one.keyField !== keyField),
    );
  if (!stored || lacking.length > 0 || hasStaleKey)
    await ask((call) => store.register([registrationOf(queue)], call));
  if (lacking.length > 0) {
    const message =
      'The transport had lost a subscription, which is now restored. What was published meanwhile did not reach the flow';
    log.warn({ flow, types: lacking }, message);
  }

  if (!settings.consume || !isSure || stored?.olderConsumers) return;
  const wanted = new Set([queue.flow, ...consumers].flatMap(({ subscribesTo }) => subscribesTo));
  const ended = subscriptions.filter(({ type }) => !wanted.has(type));
  if (ended.length === 0) return;
  await ask((call) => store.unsubscribe(flow, ended, call));
  log.info(
    { flow, types: ended.map(({ type }) => type) },
    'No running process takes these types, so their subscriptions end',
  );
}

/** Has the store forget a flow that is gone. It refuses while that has a backlog, unless `discard`. */
export async function retire(
  { store, requests }: EngineParts,
  flow: string,
  discard: boolean,
): Promise<void> {
  const ask: Ask = (work) => requests.request(`retire flow ${flow}`, work);
  if (!discard) {
    const [counts] = await ask((call) => store.counts([flow], call));
    const backlog = counts!.delayed + counts!.waiting + counts!.retrying + counts!.running;
    const problem = `flow ${flow} still has a backlog of ${backlog}. Run it until that is handled, or pass { discard: true }.`;
    if (backlog > 0) throw invalidOption('Nexus.retire', problem);
  }
  await ask((call) => store.forget(flow, call));
  if (!discard) return;
  for (const states of [['delayed', 'waiting', 'retrying', 'running'], ['dead']] as RowState[][]) {
    const change = { filter: { flow, states }, action: { kind: 'cancel' as const } };
    let after: string | undefined;
    // In steps, since one call for a large backlog would run out of time.
    do
      ({ next: after } = await ask((call) =>
        store.change(change, { limit: DISCARD_STEP, after }, call),
      ));
    while (after !== undefined);
  }
  // A store may keep something of a flow for as long as that has rows.
  await ask((call) => store.forget(flow, call));
}
