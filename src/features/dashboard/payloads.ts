import { truncate } from '../../core/log/truncate';
import { UnreadablePulse } from '../../durable/format/unreadable-pulse';
import { nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import { toLoggable } from '../logging/loggable';
import { redactor } from '../logging/redaction';

/** Is given a pulse, or the state of a saga. */
export type PayloadReader = (value: unknown) => unknown;

/** Copies a payload as the audit trail does, and then cuts it to a size that a page can show. */
export function payloadReader(paths: readonly string[]): PayloadReader {
  const redact = redactor(paths);
  return (value) => {
    if (value instanceof UnreadablePulse && paths.length > 0)
      return '[Redacted: the stored text cannot be read, so no path can be found in it]';
    const top = { payload: toLoggable(value) };
    redact(top.payload);
    redact(top);
    return truncate(top.payload);
  };
}

export function pulseTypeOf(pulse: Pulse): string {
  return (pulse instanceof UnreadablePulse && pulse.storedType) || nameOf(typeOf(pulse));
}
