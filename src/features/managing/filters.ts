import type { DeadLetterFilter, PendingFilter } from '../../bus/contracts/managing';
import type { ActionReport, Selection } from '../../bus/contracts/pulse-place';
import { types } from 'node:util';
import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import {
  aName,
  anObject,
  checkOptions,
  checkValue,
  invalidOption,
  oneOf,
  rule,
} from '../../core/options';
import type { FlowClass } from '../../pulse/flow';
import { aPulseType, nameOf } from '../../pulse/pulse';

export type Filter = PendingFilter & DeadLetterFilter;
export type FlowRef = FlowClass | string;

/** The calls that take a filter, by what they do. */
export type Use = 'pending' | 'dead' | 'cancel' | 'run-now' | 'discard' | 'replay';

const PENDING = ['delayed', 'waiting', 'retrying', 'running'] as const;
const MAX_FLOWS_NAMED = 30;

export const aFlow = rule(
  'a flow class or a name',
  (value) => aName.accepts(value) || typeof value === 'function',
);

const common = {
  flow: aFlow,
  type: rule(
    'a class that extends Pulse, or a name',
    (value) => aName.accepts(value) || aPulseType.accepts(value),
  ),
  pulseId: aName,
  correlationId: aName,
  tag: aName,
  before: rule('a valid Date', (value) => types.isDate(value) && !Number.isNaN(value.getTime())),
  all: rule('only true', (value) => value === true),
};

/** Checks a filter, and gives all of it but its flow. `owner` names the call in an error. */
export function selectionOf(owner: string, use: Use, filter: Filter | undefined): Selection {
  const isDead = use === 'dead' || use === 'discard' || use === 'replay';
  const rules = isDead ? { ...common, id: aName } : { ...common, state: oneOf(...PENDING) };
  if (filter !== undefined) checkValue(owner, 'filter', filter, anObject);
  checkOptions<object>(owner, filter, rules);
  if (use !== 'pending' && use !== 'dead') checkIsMeant(owner, filter ?? {});
  const { state, id, type, pulseId, correlationId, tag, before } = filter ?? {};
  return {
    states: isDead ? ['dead'] : state ? [state] : PENDING,
    ids: id === undefined ? undefined : [id],
    type,
    pulseId,
    correlationId,
    tag,
    before: before?.getTime(),
    isUnguarded: (use === 'replay' && pulseId === undefined) || undefined,
  };
}

/** A variable that was not set must not widen a call that cannot be undone. */
function checkIsMeant(owner: string, filter: Filter): void {
  const entries = Object.entries(filter);
  const [unset] = entries.find(([, value]) => value === undefined) ?? [];
  if (unset)
    throw invalidOption(owner, `the filter's "${unset}" is undefined. Give it, or leave it out.`);
  if (entries.length === 0)
    throw invalidOption(owner, 'the filter is empty. If all are meant, pass { all: true }.');
}

/** A checked filter as plain data, for a log line. */
export function loggedFilter(filter: Filter): NonNullable<ActionReport['filter']> {
  const { flow, type, before, ...rest } = filter;
  const named = {
    flow: typeof flow === 'function' ? flow.name : flow,
    type: typeof type === 'function' ? nameOf(type) : type,
    before: before?.toISOString(),
  };
  const entries = Object.entries({ ...named, ...rest });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as never;
}

/** A misspelt name would otherwise match nothing, and look like an empty queue. */
export function unknownFlow(flow: FlowRef, known: readonly string[]): PulseBusError {
  const names = [...new Set(known)];
  const listed = names.slice(0, MAX_FLOWS_NAMED).join(', ') || 'none';
  const more = names.length > MAX_FLOWS_NAMED ? ', …' : '';
  const message = `There is no flow ${describe(flow)}. The flows are: ${listed}${more}.`;
  return new PulseBusError('INVALID_FLOW', message);
}
