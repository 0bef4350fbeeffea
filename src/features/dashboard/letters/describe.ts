import { messageOf } from '../../../core/describe';
import { truncate } from '../../../core/log/truncate';
import { toLoggable } from '../../logging/loggable';
import { redactor } from '../../logging/redaction';
import { nameOf, typeOf, type Pulse } from '../../../pulse/pulse';
import { UnreadablePulse } from '../../../durable/format/unreadable-pulse';
import { clip } from '../clip';
import type { LetterDetail, LetterFilter, LetterRow } from '../protocol';
import type { KeptLetter } from './sources';

const MAX_ROW_MESSAGE_LENGTH = 300;
const MAX_TEXT_LENGTH = 8192;
const MAX_CAUSES = 5;

export type PayloadReader = (pulse: Pulse) => unknown;

/** Copies a payload as the audit trail does, and then cuts it to a size that a page can show. */
export function payloadReader(paths: readonly string[]): PayloadReader {
  const redact = redactor(paths);
  return (pulse) => {
    if (pulse instanceof UnreadablePulse && paths.length > 0)
      return '[Redacted: the stored text cannot be read, so no path can be found in it]';
    const top = { payload: toLoggable(pulse) };
    redact(top.payload);
    redact(top);
    return truncate(top.payload);
  };
}

/** It never looks in a payload, or a search would give away what is hidden or redacted. */
export function matcherOf({ flow, reason, text }: LetterFilter): (kept: KeptLetter) => boolean {
  const part = text?.toLowerCase() ?? '';
  return (kept) => {
    const { letter } = kept;
    if (flow !== undefined && letter.flow !== flow) return false;
    if (reason !== undefined && letter.reason !== reason) return false;
    return (
      text === undefined ||
      pulseTypeOf(letter.pulse).toLowerCase().includes(part) ||
      messageOf(letter.error).toLowerCase().includes(part) ||
      letter.pulse.pulseId === text ||
      kept.correlationId === text
    );
  };
}

export function rowOf({ ref, time, letter }: KeptLetter): LetterRow {
  const { pulse, flow, reason, attempts, error } = letter;
  const message = clip(messageOf(error), MAX_ROW_MESSAGE_LENGTH);
  return { ref, time, flow, pulseType: pulseTypeOf(pulse), reason, attempts, message };
}

export function detailOf(kept: KeptLetter, readPayload: PayloadReader | undefined): LetterDetail {
  const { pulse, error } = kept.letter;
  return {
    ...rowOf(kept),
    pulseId: pulse.pulseId,
    correlationId: kept.correlationId,
    errors: causesOf(error).map(describeError),
    payload: readPayload?.(pulse),
  };
}

function pulseTypeOf(pulse: Pulse): string {
  return (pulse instanceof UnreadablePulse && pulse.storedType) || nameOf(typeOf(pulse));
}

function causesOf(error: unknown): unknown[] {
  const errors = [error];
  while (errors.length <= MAX_CAUSES) {
    const cause = fieldOf(errors.at(-1), 'cause');
    if (cause === undefined || errors.includes(cause)) break;
    errors.push(cause);
  }
  return errors;
}

/** An error's other fields are left out: those of a database or HTTP client hold whole requests. */
function describeError(error: unknown): LetterDetail['errors'][number] {
  const [name, code, stack] = ['name', 'code', 'stack'].map((field) => {
    const value = fieldOf(error, field);
    const isText = typeof value === 'string' || typeof value === 'number';
    return isText ? clip(String(value), MAX_TEXT_LENGTH) : undefined;
  });
  return { name, code, message: clip(messageOf(error), MAX_TEXT_LENGTH), stack };
}

function fieldOf(error: unknown, name: string): unknown {
  try {
    return (error as Record<string, unknown> | undefined)?.[name];
  } catch {
    return undefined;
  }
}
