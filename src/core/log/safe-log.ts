import { describe, messageOf } from '../describe';
import { truncate } from './truncate';

type Write = (fields: object, message: string) => void;

/** The levels that the library itself logs at. */
export interface Log {
  warn: Write;
  error: Write;
}

export interface LevelledLog extends Log {
  info: Write;
  isEnabled(level: keyof Log): boolean;
}

type Destination = Log & { info?: Write; isLevelEnabled?(level: string): boolean };

/**
 * `logger`, with a limit on the size of a line. It never throws, as pino does for a frozen error, a
 * failing getter or a full disk.
 */
export function safeLog(logger: Destination): LevelledLog {
  const isEnabled = (level: string): boolean => logger.isLevelEnabled?.(level) ?? true;
  let hasWarned = false;
  const writerFor =
    (level: keyof Log | 'info'): Write =>
    (fields, message) => {
      try {
        if (isEnabled(level)) logger[level]?.(truncate(withErrorLast(fields)), message);
      } catch {
        try {
          const { err } = fields as { err?: unknown };
          // The message stays under its own name, where a redaction of it still applies.
          logger[level]?.(
            truncate({ ...fields, err: err && { message: messageOf(err) } }),
            message,
          );
        } catch (error) {
          if (!hasWarned)
            process.emitWarning(`pulsebus cannot write to its logger: ${describe(error)}`);
          hasWarned = true;
        }
      }
    };
  return { info: writerFor('info'), warn: writerFor('warn'), error: writerFor('error'), isEnabled };
}

/**
 * A line that is too long loses its end. The error goes there, so that the fields that identify the
 * line stay.
 */
function withErrorLast(fields: object): object {
  if (!('err' in fields)) return fields;
  const { err, ...rest } = fields;
  return { ...rest, err };
}
