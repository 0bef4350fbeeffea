// Nest gives a logger no standard way to take fields, so each kind gets them in its own form.
import { ConsoleLogger } from '@nestjs/common';

type Fields = Record<string, unknown> & { err?: Record<string, unknown> | null };

/** Gives the arguments for a method of a Nest logger. Only `error` takes a stack. */
export type LogFormat = (message: unknown, fields: Fields, takesStack: boolean) => LogArguments;
type LogArguments = [message: unknown, ...rest: unknown[]];

/** What is read of a logger to tell its kind. */
interface KnownLogger {
  /** Of a `ConsoleLogger`. */
  options?: { json?: boolean; redact?: unknown; structuredParams?: boolean };
  /** Of a `ConsoleLogger` from Nest 12. */
  stringifyParams?: unknown;
  /** Of both loggers of nestjs-pino. */
  contextName?: unknown;
  /** Of its `NativeLogger`, which takes the same arguments as a `ConsoleLogger`. */
  logSingleMessage?: unknown;
}

/** The format for `logger`. `structured` is the app's own answer to whether it takes fields. */
export function formatFor(logger: KnownLogger, structured: boolean | undefined): LogFormat {
  const { options, contextName, logSingleMessage, stringifyParams } = logger;
  if (!(structured ?? Boolean(options?.json || options?.redact || wrapsStructured(logger))))
    return asText;
  if (contextName && !logSingleMessage) return asPinoArguments;
  return stringifyParams && options?.structuredParams !== false ? asParams : asObject;
}

/** The private part that `formatFor` needs of a logger that it knows, if that part is gone. */
export function missingPartOf(
  logger: KnownLogger & { logger?: object },
  structured: boolean | undefined,
): string | undefined {
  if (structured === false) return undefined;
  const { options, contextName, logSingleMessage } = logger;
  if (logger instanceof ConsoleLogger)
    return options || structured ? undefined : 'ConsoleLogger.options';
  // nestjs-pino may not be installed, so its classes are known by name.
  const name = logger.constructor?.name;
  if (logger.logger?.constructor?.name !== 'PinoLogger') return undefined;
  if (name === 'Logger' && !contextName) return 'Logger.contextName';
  if (name === 'NativeLogger' && !logSingleMessage) return 'NativeLogger.logSingleMessage';
  return structured || wrapsStructured(logger) ? undefined : 'PinoLogger.logger';
}

/** The loggers of pino, winston and bunyan all have `child`. nestjs-pino keeps its own a level down. */
function wrapsStructured(logger: object): boolean {
  type Inner = { child?: unknown; logger?: Inner } | null | undefined;
  return (Object.values(logger) as Inner[]).some(
    (inner) => typeof (inner?.child ?? inner?.logger?.child) === 'function',
  );
}

const asPinoArguments: LogFormat = (message, fields) => {
  const { err } = fields;
  if (typeof err?.type !== 'string') return [fields, message];
  // pino serializes the error again, and names its type after its constructor, or else its `name`.
  const bare = Object.create(null, { name: { value: err.type, writable: true } }) as object;
  return [{ ...fields, err: Object.assign(bare, err) }, message];
};

const asParams: LogFormat = (message, fields) => [textOf(message, {}), fields];

const asObject: LogFormat = (message, fields) => [
  { ['message' in fields ? 'msg' : 'message']: message, ...fields },
];

const asText: LogFormat = (message, fields, takesStack) => {
  const { stack, ...err } = fields.err ?? {};
  if (!takesStack || typeof stack !== 'string') return [textOf(message, fields)];
  // An error's message is part of its stack, so only a frame may begin a line.
  const frames = stack.split(/\n(?= {4}at )/);
  return [textOf(message, { ...fields, err }), frames.map(escapeControls).join('\n')];
};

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
