import { pino, symbols, type Logger } from 'pino';
import type { Link } from '../workers/link';
import { packThrown } from '../workers/thrown';
import { LEVEL_KEY, MESSAGE_KEY, ORIGIN_KEY } from './protocol';
import type { FlowRecipe, LogLine, Origin } from './protocol';

const TICKET = Symbol('ticket');
type Ticketed = Logger & { [TICKET]?: number };

/** A real pino logger, whose lines the main thread's logger writes again by its own rules. */
export function forwardingLogger(
  link: Link,
  { levels, level }: FlowRecipe,
  currentTicket: () => number | undefined,
): Logger {
  const destination = {
    [symbols.needsMetadataGsym]: true,
    // pino sets these two before each write.
    lastObj: {},
    lastLogger: undefined as unknown as Ticketed,
    write(json: string): void {
      const exact = Object.entries(this.lastObj)
        .filter(([, value]) => value instanceof Error || typeof value === 'bigint')
        .map(([name, value]): LogLine['exact'][number] => [name, packThrown(value)]);
      const line: LogLine = { json, exact, hasOwnLevel: this.lastLogger.level !== root.level };
      link.note(line, this.lastLogger[TICKET] ?? currentTicket());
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
    },
    destination,
  );
  return root;
}

/** The `context.logger` of the task with `ticket`. */
export function attemptLogger(root: Logger, ticket: number, origin: Origin): Logger {
  return Object.assign(root.child({ [ORIGIN_KEY]: origin }), { [TICKET]: ticket });
}
