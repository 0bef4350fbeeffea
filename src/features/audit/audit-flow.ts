import type { Logger } from 'pino';
import { INSTANCE_NAME } from '../../bus/contracts/flow-source';
import { OBSERVER_FLOW } from '../../bus/contracts/observer-flow';
import { Attempt, type AttemptHost } from '../../bus/delivery/attempt';
import { flushLogger } from '../../core/log/log-backlog';
import { invalidOption } from '../../core/options';
import { Flow } from '../../pulse/flow';
import type { FlowContext } from '../../pulse/flow-context';
import type { Pulse, PulseType } from '../../pulse/pulse';
import { pathOf } from './file/names';
import { LineMaker } from './line-maker';
import { atInfo, logLine } from './logger-sink';
import { checkAuditOptions, type AuditOptions } from './options';
import type { Trail } from './trail';

/** @internal What one `AuditFlow` was given. */
export interface AuditSetup {
  readonly options: AuditOptions & { file?: string };
  readonly lines: LineMaker;
  /** One instance may serve several buses. */
  readonly trails: WeakMap<AttemptHost, Trail>;
}

const setups = new WeakMap<Flow, AuditSetup>();

/** @internal Any other flow has none, and nor has a mock or the prototype. */
export function setupOf(flow: Flow): AuditSetup | undefined {
  return setups.get(flow);
}

/** @internal Two audit flows with the same name and destination are one trail, configured twice. */
export function isSameTrail(a: Flow, b: Flow): boolean {
  const [one, other] = [setupOf(a)?.options, setupOf(b)?.options];
  if (!one || !other) return false;
  const destinationOf = ({ stored, file, logger }: AuditOptions): unknown =>
    stored || (file ?? logger);
  return one.name === other.name && destinationOf(one) === destinationOf(other);
}

/**
 * Writes one line for every pulse: its type, id, time, correlation, causation and payload, as they
 * were when it was sent.
 *
 * @example
 * addAuditFlow(container, { file: 'audit.jsonl', context: () => ({ user: currentUser() }) });
 * // Among Nest's providers:
 * { provide: AuditFlow, useValue: new AuditFlow({ file: 'audit.jsonl' }) }
 */
export class AuditFlow extends Flow {
  readonly #options: AuditOptions & { file?: string };
  readonly #lines: LineMaker;
  readonly #trails = new WeakMap<AttemptHost, Trail>();

  // The default value keeps `length` at 0, so that a container looks for nothing to inject.
  constructor(options: AuditOptions = {}) {
    super();
    checkAuditOptions(options);
    this.#options = { ...options, file: options.file && pathOf(options.file) };
    this.#lines = new LineMaker(options);
    setups.set(this, { options: this.#options, lines: this.#lines, trails: this.#trails });
  }

  /** @internal */
  get [OBSERVER_FLOW](): true {
    return true;
  }

  /** @internal */
  get [INSTANCE_NAME](): string | undefined {
    return setupOf(this)?.options.name;
  }

  canHandle(type: PulseType): boolean {
    // With scope 'pulse' it is called on the prototype, which has no fields.
    return !(#lines in this) || this.#lines.includesType(type);
  }

  /** Ends once the pulse's line has been written. */
  handle(pulse: Pulse, context: FlowContext): void | Promise<void> {
    if (!(context instanceof Attempt)) return this.#logAlone(pulse, context, context.logger);
    const { runner, work } = context;
    const trail = this.#trails.get(runner.host);
    if (trail?.isOpen) return trail.deliver(pulse, work.envelope);
    // The context's own logger has this line's fields bound already, and would write them twice.
    return this.#logAlone(pulse, context, runner.host.logger);
  }

  /** For an instance that no bus has opened: one on a thread, built for one pulse, or under test. */
  #logAlone(pulse: Pulse, context: FlowContext, fallback: Logger): void | Promise<void> {
    const { file, stored, logger = fallback } = this.#options;
    if (file || stored) {
      const option = file ? 'file' : 'stored';
      throw invalidOption('AuditFlow', `"${option}" needs a singleton on the thread of its bus.`);
    }
    if (!this.#lines.includes(pulse)) return;
    logLine(atInfo(logger as Logger), this.#lines.ofPulse(pulse, context).fields);
    return flushLogger(logger as Logger);
  }
}
