import type { Logger } from 'pino';
import { Attempt } from '../bus/delivery/attempt';
import { backlogOf, flushLogger } from '../core/log-backlog';
import { aLogger, type AnyLogger } from '../bus/contracts/settings';
import { RECORDER, type Recorder } from '../bus/contracts/recorder';
import { arrayOf, aSyncFunction, checkOptions, rule, type Rules } from '../core/options';
import { Flow } from '../pulse/flow';
import type { FlowContext } from '../pulse/flow-context';
import {
  aPulseType,
  isOrExtends,
  nameOf,
  typeOf,
  type Pulse,
  type PulseType,
} from '../pulse/pulse';
import { toLoggable } from './loggable';
import { aPath, redactor } from './redaction';

/** What {@link AuditFlow} writes, and where. */
export interface AuditOptions {
  /** Where the lines go, at level `info`. Default: the bus's logger. */
  logger?: AnyLogger;
  /** Paths in the payload to hide, in pino's syntax: `'card.number'`, `'items[*].token'`. */
  redact?: readonly string[];
  /** The pulse classes to record, with their subclasses, or a test for each pulse. Default: all. */
  include?: readonly PulseType[] | ((pulse: Pulse) => boolean);
}

const rules: Rules<AuditOptions> = {
  logger: aLogger,
  redact: arrayOf(aPath),
  include: rule(
    'an array of pulse classes, or a synchronous function that tests a pulse',
    (value) =>
      arrayOf(aPulseType).accepts(value) ||
      (aSyncFunction.accepts(value) && !aPulseType.accepts(value)),
  ),
};

/** Past this, the flow waits for the disk, and so in the end do the senders. */
const MAX_UNWRITTEN_BYTES = 1024 * 1024;

/** Writes one log line for every pulse: its type, id, time, correlation, causation and payload. */
export class AuditFlow extends Flow {
  readonly #logger: Logger | undefined;
  readonly #include: AuditOptions['include'];
  readonly #redact: (data: unknown) => void;
  #backlog: (() => number) | undefined;

  // The default value keeps `length` at 0, so that a container looks for nothing to inject.
  constructor(options: AuditOptions = {}) {
    super();
    checkOptions('AuditFlow', options, rules);
    this.#logger = options.logger as Logger | undefined;
    this.#include = options.include;
    this.#redact = redactor(options.redact ?? []);
  }

  /** @internal */
  get [RECORDER](): Recorder | undefined {
    const logger = #logger in this ? this.#logger : undefined;
    return logger && { flush: () => flushLogger(logger) };
  }

  canHandle(type: PulseType): boolean {
    // With scope 'pulse' it is called on the prototype, which has no fields.
    const include = #include in this ? this.#include : undefined;
    return typeof include !== 'object' || include.some((base) => isOrExtends(type, base));
  }

  handle(pulse: Pulse, context: FlowContext): void | Promise<void> {
    if (typeof this.#include === 'function' && !this.#include(pulse)) return;
    // The context's own logger has this line's fields bound already, and would write them twice.
    const logger =
      this.#logger ?? (context instanceof Attempt ? context.runner.host.logger : context.logger);
    if (!logger.isLevelEnabled('info')) return;

    const { pulseId, pulseTime } = pulse;
    const { correlationId, causationId } = context;
    const payload = toLoggable(pulse);
    // A path may start in the payload or, as pino's own do, at the top of the line.
    const top = { payload };
    this.#redact(payload);
    this.#redact(top);
    const pulseType = nameOf(typeOf(pulse));
    logger.info({ pulseType, pulseId, pulseTime, correlationId, causationId, ...top }, 'Pulse');

    if ((this.#backlog ??= backlogOf(logger))() > MAX_UNWRITTEN_BYTES) return flushLogger(logger);
  }
}
