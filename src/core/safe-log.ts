import { describe } from './describe';

type Write = (fields: object, message: string) => void;

/** The levels that the library itself logs at. */
export interface Log {
  warn: Write;
  error: Write;
}

/** `logger`, but it never throws: pino does for a frozen error or a failing getter, and a disk can fill. */
export function safeLog(logger: Log): Log {
  let hasWarned = false;
  const writerFor =
    (level: keyof Log): Write =>
    (fields, message) => {
      try {
        logger[level](fields, message);
      } catch {
        try {
          logger[level]({ ...fields, err: describe((fields as { err?: unknown }).err) }, message);
        } catch (error) {
          if (!hasWarned)
            process.emitWarning(`pulsebus cannot write to its logger: ${describe(error)}`);
          hasWarned = true;
        }
      }
    };
  return { warn: writerFor('warn'), error: writerFor('error') };
}
