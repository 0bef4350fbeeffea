import type { PendingState } from '../bus/contracts/managing';
import type { StoredPulses } from '../bus/contracts/pulse-place';
import { unknownFlow, type Filter } from '../features/managing/filters';
import type { Option, Options, Values } from './command';

export const once = (value: string, help: string): Option => ({ value, help, isOnce: true });
const SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };

const COMMON: Options = {
  flow: once('NAME', 'Only this flow. Default: every stored flow.'),
  type: once('NAME', 'Only pulses that are stored under this type name.'),
  'pulse-id': once('ID', 'Only the pulse with this id.'),
  'correlation-id': once('ID', 'Only pulses with this correlation id.'),
  tag: once('TEXT', 'Only pulses that were sent with this tag.'),
};
export const TIME = 'an ISO time, or an age such as 30m, 12h or 7d';

export const PENDING_FILTER: Options = {
  ...COMMON,
  before: once('TIME', `Only those sent before this: ${TIME}.`),
  state: once('STATE', 'Only those that are delayed, waiting, retrying or running.'),
};

export const DEAD_FILTER: Options = {
  ...COMMON,
  before: once('TIME', `Only those that died before this: ${TIME}.`),
};

/** The filter of the API that the options stand for. */
export function filterOf(values: Values): Filter {
  const empty = Object.keys(PENDING_FILTER).find((name) => values[name] === '');
  if (empty) throw new Error(`--${empty} is empty. Give it a value, or leave it out.`);
  const { flow, type, tag, before, state, all } = values;
  const filter = {
    flow,
    type,
    pulseId: values['pulse-id'],
    correlationId: values['correlation-id'],
    tag,
    before: before === undefined ? undefined : dateOf(before, 'before'),
    state: state as PendingState | undefined,
    all: all === undefined ? undefined : true,
  };
  return Object.fromEntries(Object.entries(filter).filter(([, value]) => value !== undefined));
}

/** The flow that `--flow` names, or else all that are stored. */
export async function flowsOf(stored: StoredPulses, { flow }: Values): Promise<string[]> {
  const directory = await stored.directory();
  if (flow !== undefined && !directory.has(flow)) throw unknownFlow(flow, directory.flows);
  return flow === undefined ? directory.flows : [flow];
}

export function dateOf(text: string, option: string): Date {
  const [, count, unit] = /^(\d{1,6})([smhd])$/.exec(text) ?? [];
  if (unit) return new Date(Date.now() - Number(count) * SECONDS[unit]! * 1000);
  // `Date` would read almost any text as some time.
  const date = new Date(/^\d{4}-\d\d-\d\d(T|$)/.test(text) ? text : NaN);
  if (!Number.isNaN(date.getTime())) return date;
  throw new Error(`--${option} takes ${TIME}, but got ${JSON.stringify(text)}.`);
}
