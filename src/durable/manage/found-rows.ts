// A stored row as a user sees it, and a user's change as a stored row.
import type { PendingPulse } from '../../bus/contracts/managing';
import type { Listed } from '../../bus/contracts/pulse-place';
import type { DurableFlow, TransportMessage } from '../../bus/contracts/transport';
import { loggedHeaders } from '../../bus/delivery/headers';
import { changedPulse, notHandledError } from '../../pulse/changed-pulse';
import { versionOf } from '../../pulse/definition';
import { nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import { readFailure } from '../format/stored-failure';
import { UnreadablePulse } from '../format/unreadable-pulse';
import type { Replacement } from '../store/filters';
import { keyText, type FoundRow } from '../store/rows';
import type { ManagingParts } from './parts';

export function listedOf(parts: ManagingParts, row: FoundRow, flow: string, id: string): Listed {
  const { state, tag, position, text, failure } = row;
  const bytes = text.length + (failure?.reason.length ?? 0) + (failure?.stack?.length ?? 0);
  const { pulse, correlationId, userHeaders } = messageOf(parts, row);
  const { error, attempts, history } = readFailure(failure, row.attempts);
  const common = { pulse, flow, correlationId, ...(tag !== undefined && { tag }) };
  if (state !== 'dead') {
    const progress = { attempts: row.attempts, ...(error !== undefined && { error }) };
    const item: PendingPulse = { ...common, state, dueAt: new Date(row.dueAt), ...progress };
    return { item, time: row.sentAt, position, bytes };
  }
  const item = {
    ...common,
    id,
    reason: 'failed' as const,
    error,
    attempts,
    time: new Date(row.dueAt),
    history: history.map((one) => ({ ...one, time: new Date(one.time) })),
    ...loggedHeaders(userHeaders, parts.loggedHeaders),
  };
  return { item, time: row.dueAt, position, bytes };
}

/** Gives nothing if the row is to run as it is stored. `flow` is there if this bus has it. */
export function replacementOf(
  parts: ManagingParts,
  row: FoundRow,
  flow: DurableFlow | undefined,
  change: (pulse: Pulse) => Pulse,
): Replacement | undefined {
  const message = messageOf(parts, row);
  const pulse = changedPulse(message.pulse, change);
  if (pulse instanceof UnreadablePulse) return undefined;
  if (flow && !flow.handles(pulse)) throw notHandledError(flow.name, pulse);
  const type = typeOf(pulse);
  return {
    text: parts.format.write({ ...message, pulse }),
    type: nameOf(type),
    version: versionOf(type),
    key: flow?.plan.key && keyText(flow.keyOf(pulse)),
  };
}

/** For a pulse that cannot be revived, it keeps whatever can still be read of the send. */
function messageOf({ format }: ManagingParts, { text, tag }: FoundRow): TransportMessage {
  const { pulse, message } = format.read(text);
  if (message) return message;
  const { correlationId, causationId, priority, headers, userHeaders } = storedFieldsOf(text);
  return {
    pulse,
    correlationId: textOf(correlationId) ?? pulse.pulseId,
    causationId: textOf(causationId),
    priority: Number.isFinite(priority) ? (priority as number) : 0,
    headers: headersOf(headers),
    userHeaders: headersOf(userHeaders),
    tag,
  };
}

/** The members of a stored text, unchecked. It has none if it is not JSON. */
export function storedFieldsOf(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text)) as Record<string, unknown>;
  } catch {
    return {};
  }
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

function headersOf(value: unknown): Record<string, string> | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const entries = Object.entries(value as Record<string, string>);
  return Object.fromEntries(entries.filter(([, one]) => typeof one === 'string'));
}
