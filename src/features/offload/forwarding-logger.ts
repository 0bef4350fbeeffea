import { pino, symbols, type Logger } from 'pino';
import { packLossy } from '../../toolkits/workers/messages/packing';
import type { PoolPort } from '../../toolkits/workers/pool-port';
import { ATTEMPT_KEY, LEVEL_KEY, MESSAGE_KEY } from './protocol';
import type { AttemptBindings, LogLine, WorkerFlowSpec } from './protocol';

const TICKET = Symbol('ticket');
type TicketedLogger = Logger & { [TICKET]?: number };

/**
 * A real pino logger, whose lines the main thread's logger writes again by its own rules.
 *
 * A line crosses as the JSON that this logger made, so a child's redaction and serializers apply.
 * Objects that those left alone cross as copies too, since the main logger's rules expect objects.
 */
export function forwardingLogger(
  pool: PoolPort,
  { levels, level }: WorkerFlowSpec,
  currentTicket: () => number | undefined,
): Logger {
  let callArguments: unknown[] = [];
  const destination = {
    [symbols.needsMetadataGsym]: true,
    // pino sets these three before each write.
    lastLevel: 0,
    lastObj: {},
    lastLogger: undefined as unknown as TicketedLogger,
    write(json: string): void {
      const { lastObj: fields, lastLogger: logger } = this;
      const objects = Object.entries(fields).filter(
        ([name, value]) =>
          (isObject(value) || typeof value === 'bigint') && !rewrites(logger, root, name),
      );
      const line: LogLine = {
        json,
        exact: packLossy({ fields: objects, template: templateOf(callArguments, logger) }),
        isBareError: callArguments[0] instanceof Error,
        levelValue: this.lastLevel,
        hasOwnLevel: logger.level !== root.level,
      };
      pool.note(line, logger[TICKET] ?? currentTicket());
    },
  };
  const root: Logger = pino<never>(
    {
      level,
      customLevels: levels,
      base: null,
      timestamp: false,
      messageKey: MESSAGE_KEY,
      formatters: { level: (label) => ({ [LEVEL_KEY]: label }) },
      hooks: {
        logMethod(args, method) {
          // A getter or a serializer may log while this line is made.
          const outer = callArguments;
          callArguments = args;
          try {
            method.apply(this, args);
          } finally {
            callArguments = outer;
          }
        },
      },
    },
    destination,
  );
  return root;
}

/** The `context.logger` of the task with `ticket`. */
export function attemptLogger(root: Logger, ticket: number, bindings: AttemptBindings): Logger {
  return Object.assign(root.child({ [ATTEMPT_KEY]: bindings }), { [TICKET]: ticket });
}

function partOf<T = Record<string, unknown>>(logger: Logger, key: symbol): T {
  return Reflect.get(logger, key) as T;
}

/** Whether `logger` has a rule of its own that may have changed the field called `name`. */
function rewrites(logger: Logger, root: Logger, name: string): boolean {
  const { stringifiersSym, formattersSym, serializersSym } = symbols;
  return (
    partOf(logger, stringifiersSym) !== partOf(root, stringifiersSym) ||
    partOf(logger, formattersSym).log !== undefined ||
    partOf(logger, serializersSym)[name] !== partOf(root, serializersSym)[name]
  );
}

/** The message and its arguments, if it formats an object: the main logger must redact that before it is text. */
function templateOf(args: unknown[], logger: Logger): unknown[] | undefined {
  const [message, ...values] = args.slice(
    typeof args[0] === 'object' || args[0] === undefined ? 1 : 0,
  );
  if (!values.some(isObject) && !(isObject(message) && values.length > 0)) return undefined;
  const { stringify } = partOf<{ stringify: (value: unknown) => string | undefined }>(
    logger,
    symbols.formatOptsSym,
  );
  const asJson = (value: unknown): unknown => JSON.parse(stringify(value) ?? 'null');
  if (typeof message !== 'string') return [message, ...values].map(asJson);

  const template = (logger.msgPrefix ?? '') + message;
  const placeholders = template.match(/%./gs)?.filter((one) => one !== '%%') ?? [];
  const converted = placeholders.slice(0, values.length).map((placeholder, index) => {
    const value = values[index];
    if (!isObject(value)) return value;
    // eslint-disable-next-line @typescript-eslint/no-base-to-string -- as pino formats it
    if (placeholder === '%s') return String(value);
    return /[oOj]/.test(placeholder)
      ? asJson(value)
      : /[dfi]/.test(placeholder)
        ? Number(value)
        : null;
  });
  return [template, ...converted];
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
