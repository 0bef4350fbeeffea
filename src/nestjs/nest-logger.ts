import { Logger as NestLogger } from '@nestjs/common';
import { pino, type Level, type Logger } from 'pino';
import { messageOf } from '../core/describe';
import { callHook } from '../core/promises';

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

interface Line {
  [LEVEL]: Level;
  msg?: unknown;
  err?: { stack?: unknown } | null;
}

/** A pino logger that writes to the app's Nest logger, and leaves the filtering of levels to it. */
export function nestLogger(): Logger {
  const target = new NestLogger('PulseBus');
  const write = (json: string): void =>
    callHook(
      () => forward(JSON.parse(json) as Line, target),
      (error) => process.emitWarning(`The Nest logger failed: ${messageOf(error)}`),
    );
  return pino(
    {
      level: 'trace',
      base: null,
      timestamp: false,
      formatters: { level: (label) => ({ [LEVEL]: label }) },
    },
    { write },
  );
}

function forward({ [LEVEL]: level, msg, ...fields }: Line, target: NestLogger): void {
  const stack = fields.err?.stack;
  // Of Nest's methods, only `error` takes a stack.
  if (level !== 'error' || typeof stack !== 'string')
    return target[NEST_LEVELS[level] ?? 'log'](textOf(msg, fields));
  delete fields.err!.stack;
  // An error's message is part of its stack, so only a frame may begin a line.
  const frames = stack.split(/\n(?= {4}at )/);
  target.error(textOf(msg, fields), frames.map(escapeControls).join('\n'));
}

function textOf(message: unknown, fields: object): string {
  const parts = [
    typeof message === 'string' ? message : JSON.stringify(message),
    Object.keys(fields).length > 0 && JSON.stringify(fields),
  ];
  return escapeControls(parts.filter(Boolean).join(' '));
}

function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, (control) =>
    control === '\n' ? '\\n' : `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
