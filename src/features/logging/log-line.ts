import type { Logger } from 'pino';
import { anObject } from '../../core/options';
import { loadPino } from '../../core/log/pino';
import { pinoSlot } from '../../core/log/pino-slot';
import { LogPulse } from './log-pulse';

/** What pino tells a destination before each write, if it is pino that writes. */
export interface LineMetadata {
  lastLevel?: number;
  lastObj?: object;
  lastLogger?: Logger;
}

type Fields = Record<string, unknown>;

const PINO_FIELDS = ['level', 'time', 'pid', 'hostname'];

/** Reads the written line rather than the logged objects, so that redaction holds. */
export function readLine(line: string, metadata: LineMetadata): LogPulse {
  const { lastLevel, lastObj = {}, lastLogger } = metadata;
  const messageKey = pinoSlot<string>(lastLogger, 'messageKey') ?? 'msg';
  const errorKey = pinoSlot<string>(lastLogger, 'errorKey') ?? 'err';
  const { [messageKey]: message = '', ...fields } = parse(line) ?? { [messageKey]: line.trimEnd() };

  const level = lastLevel ?? fields.level ?? 'info';
  const label = (lastLogger?.levels ?? loadPino().levels).labels[level as number] ?? textOf(level);
  for (const name of PINO_FIELDS) if (!Object.hasOwn(lastObj, name)) delete fields[name];
  const error = errorOf(fields[errorKey]);
  if (error) delete fields[errorKey];
  return new LogPulse(label, textOf(message), fields, error);
}

function parse(line: string): Fields | undefined {
  try {
    const value: unknown = JSON.parse(line);
    return anObject.accepts(value) ? (value as Fields) : undefined;
  } catch {
    return undefined;
  }
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value);
}

function errorOf(logged: unknown): Error | undefined {
  const { type = 'Error', name = type, message, stack, ...fields } = Object(logged) as Fields;
  if (typeof message !== 'string') return undefined;
  const hidden = { writable: true, configurable: true };
  return Object.defineProperties(new Error(message), {
    ...Object.getOwnPropertyDescriptors(fields),
    name: { ...hidden, value: name },
    stack: { ...hidden, value: stack },
  });
}
