import { pino, symbols, type Logger } from 'pino';
import type { PoolPort } from '../workers/pool-port';
import { packThrown } from '../workers/thrown';
import { LEVEL_KEY, MESSAGE_KEY, ATTEMPT_KEY } from './protocol';
import type { WorkerFlowSpec, LogLine, AttemptBindings } from './protocol';

const TICKET = Symbol('ticket');
type TicketedLogger = Logger & { [TICKET]?: number };

/** A real pino logger, whose lines the main thread's logger writes again by its own rules. */
export function forwardingLogger(
  pool: PoolPort,
  { levels, level }: WorkerFlowSpec,
  currentTicket: () => number | undefined,
): Logger {
  const destination = {
    [symbols.needsMetadataGsym]: true,
    // pino sets these two before each write.
    lastObj: {},
    lastLogger: undefined as unknown as TicketedLogger,
    write(json: string): void {
      const exact = Object.entries(this.lastObj)
        .filter(([, value]) => value instanceof Error || typeof value === 'bigint')
        .map(([name, value]): LogLine['exact'][number] => [name, packThrown(value)]);
      const line: LogLine = { json, exact, hasOwnLevel: this.lastLogger.level !== root.level };
      pool.note(line, this.lastLogger[TICKET] ?? currentTicket());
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
export function attemptLogger(root: Logger, ticket: number, origin: AttemptBindings): Logger {
  return Object.assign(root.child({ [ATTEMPT_KEY]: origin }), { [TICKET]: ticket });
}
