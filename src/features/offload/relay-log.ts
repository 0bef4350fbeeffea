import type { Level, Logger } from 'pino';
import { kindOf } from '../../core/describe';
import { unpack } from '../../toolkits/workers/messages/packing';
import { ATTEMPT_KEY, LEVEL_KEY, MESSAGE_KEY } from './protocol';
import type { AttemptBindings, LogLine } from './protocol';

type Fields = Record<string, unknown>;
type ParsedLine = Fields & {
  [LEVEL_KEY]: Level;
  [MESSAGE_KEY]?: string;
  [ATTEMPT_KEY]?: AttemptBindings;
};

/** Writes a thread's line with the bus's logger, or with that of the attempt if it still runs. */
export function writeLine(
  line: LogLine,
  busLogger: Logger,
  attemptLogger: Logger | undefined,
): void {
  const {
    [LEVEL_KEY]: level,
    [MESSAGE_KEY]: message,
    [ATTEMPT_KEY]: bindings,
    ...fields
  } = JSON.parse(line.json) as ParsedLine;
  const exact = unpack(line.exact) as { fields: [string, unknown][]; template?: unknown[] };
  keepErrorType(fields.err);
  for (const [name, value] of exact.fields) if (Object.hasOwn(fields, name)) fields[name] = value;

  let logger = bindings ? (attemptLogger ?? busLogger.child(bindings)) : busLogger;
  if (!(level in logger.levels.values))
    logger = logger.child({}, { customLevels: { [level]: line.levelValue } }) as unknown as Logger;
  if (line.hasOwnLevel) logger = logger.child({}, { level });
  const text = (exact.template ?? [message]) as [string];
  const { err, ...others } = fields;
  try {
    // Only the logger knows its `errorKey`, on which its redaction may depend.
    if (line.isBareError && err instanceof Error) logger.child(others)[level](err, ...text);
    else logger[level](fields, ...text);
  } catch (error) {
    // A serializer may expect a class that stayed in the thread. The line and its error must survive that.
    const plain = Object.entries(others).filter(([, value]) => typeof value !== 'object');
    const kept = { fieldsLeftOut: `The logger threw ${kindOf(error)}.` };
    try {
      logger[level]({ ...Object.fromEntries(plain), err, ...kept }, ...text);
    } catch {
      logger[level](kept, ...text);
    }
  }
}

/** pino serializes an error again, and would call one that is JSON by now an "Object". */
function keepErrorType(err: unknown): void {
  const { type } = Object(err) as { type?: unknown };
  if (typeof type !== 'string') return;
  Object.setPrototypeOf(err, Object.create(null, { name: { value: type } }) as object);
}
