import { Logger as NestLogger } from '@nestjs/common';
import { pino, type Level, type Logger } from 'pino';
import { messageOf } from '../../core/describe';
import { callHook } from '../../core/promises';
import { formatFor, missingPartOf } from './log-formats';

const NEST_LEVELS = {
  trace: 'verbose',
  debug: 'debug',
  info: 'log',
  warn: 'warn',
  error: 'error',
  fatal: 'fatal',
} as const;

/** Not `level`, which a caller's own field could overwrite. */
const LEVEL = 'pulsebus.level';

type Line = { [LEVEL]: Level; msg?: unknown };
type Write = (json: string) => void;

/** A pino logger that writes to the app's Nest logger, and leaves the filtering of levels to it. */
export function nestLogger(structured: boolean | undefined): Logger {
  const target = new NestLogger('PulseBus');
  let checked: object | undefined;
  const check = (logger: object): void => {
    checked = logger;
    const part = missingPartOf(logger, structured);
    if (!part) return;
    process.emitWarning(
      `The app's logger has no ${part}, by which pulsebus/nestjs tells how it takes fields, so its redaction may miss them. Upgrade pulsebus, or go back to the logger that you had.`,
      'PulseBusWarning',
    );
  };
  const forward = ({ [LEVEL]: level, msg, ...fields }: Line): void => {
    // The app may change its logger at any time.
    const logger = target.localInstance as object | undefined;
    if (logger && logger !== checked) check(logger);
    const format = formatFor(logger ?? {}, structured);
    return target[NEST_LEVELS[level] ?? 'log'](...format(msg, fields, level === 'error'));
  };
  const write: Write = (json) =>
    callHook(
      () => forward(JSON.parse(json) as Line),
      (error) => process.emitWarning(`The Nest logger failed: ${messageOf(error)}`),
    );
  return pino(
    {
      level: 'trace',
      base: null,
      timestamp: false,
      formatters: { level: (label) => ({ [LEVEL]: label }) },
    },
    { write: buffered(write) },
  );
}

/** Under `bufferLogs`, a line waits unformatted, since the logger that will take it is not known yet. */
function buffered(write: Write): Write {
  const { WrapBuffer } = NestLogger as unknown as { WrapBuffer?: MethodDecorator };
  const descriptor = { value: write };
  WrapBuffer?.({}, 'write', descriptor);
  return descriptor.value;
}
