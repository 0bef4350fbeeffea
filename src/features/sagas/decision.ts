// The rules of a saga: what each pulse leads to, given the record of its key.
import { PulseBusError } from '../../core/errors';
import type { Course } from '../../durable/engine/flow-driver';
import { ReceiptPulse } from '../../durable/format/receipt-pulse';
import { readFailure } from '../../durable/format/stored-failure';
import type { NextState } from '../../durable/store/claims';
import type { RowFilter } from '../../durable/store/filters';
import type { Claim } from '../../durable/store/rows';
import { nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import { Instance, MAX_LISTED, type Subject } from './instance';
import { SagaCancel, SagaTimer, SagaUndo } from './notices';
import { FORMAT, type Owner } from './record';
import { Step, type StepHost, type Task } from './step';

const HANDLED: NextState = { state: 'handled' };
const IGNORED: Course = { kind: 'settle', next: HANDLED };
/** A pulse that waits for a stuck undo is restored when that is resolved, and looks again this often. */
const STUCK_HOLD_MS = 86_400_000;

export interface CourseHost extends StepHost {
  /** Ends a pulse that no instance has use for, and counts it. */
  ignore(why: 'late' | 'missing', subject: Subject): Course;
  /** Leaves the pulse, with its key, to a process that can read its record. */
  leave(): Course;
  /** Whether this process cannot read a stored command or undo, and another that runs the saga may. */
  isForNewerCode(text: string): Promise<boolean>;
  isAnyPending(filters: readonly RowFilter[]): Promise<boolean>;
}

/** Decides about one claimed pulse. */
export class Decision {
  readonly #instance: Instance;

  constructor(
    private readonly host: CourseHost,
    private readonly subject: Subject,
    private readonly claim: Claim,
  ) {
    this.#instance = new Instance(subject);
  }

  /** Rejects only if the store does. */
  course(): Course | Promise<Course> {
    const { definition, message } = this.subject;
    const { pulse } = message;
    const { format, instance } = this.#instance.record;
    if (format > FORMAT || (instance?.state.version ?? 0) > definition.shape.version)
      return this.host.leave();
    if (pulse instanceof ReceiptPulse) return this.#receipt(pulse);
    if (pulse instanceof SagaTimer) return this.#timer(pulse);
    if (pulse instanceof SagaUndo) return this.#undo(pulse);
    if (pulse instanceof SagaCancel) return this.#cancel(pulse);
    return this.#pulse(pulse);
  }

  #pulse(pulse: Pulse): Course {
    const { method, starts, restart, ifMissing } = this.subject.definition.triggerOf(pulse)!;
    const { instance, held } = this.#instance.record;
    const hasEnded = instance?.status === 'ended';
    if (starts && !instance && held?.length) return this.#lineUpHeld();
    if (starts && (!instance || (hasEnded && restart)))
      return this.#step({ kind: 'method', method, pulse, isNew: true });
    if (hasEnded) return this.host.ignore('late', this.subject);
    if (!instance)
      return ifMissing === 'ignore'
        ? this.host.ignore('missing', this.subject)
        : this.#early(pulse);
    if (instance.compensation?.phase !== 'stuck')
      return this.#step({ kind: 'method', method, pulse });
    // It cannot wait in its place, since the receipt of the undo has to get past it.
    this.#instance.hold(this.claim.id, STUCK_HOLD_MS);
    return this.#stepAside(STUCK_HOLD_MS);
  }

  /** Puts the early pulses behind the start before it runs, so that they keep their place however long it fails. */
  #lineUpHeld(): Course {
    this.#instance.restoreHeld();
    return { ...this.#save(), next: { state: 'waiting' } };
  }

  #early(pulse: Pulse): Course {
    const { name, holdEarlyMs } = this.subject.definition;
    const hasWaited = this.claim.postponed > 0 || holdEarlyMs === 0;
    if (!hasWaited && this.#instance.hold(this.claim.id, holdEarlyMs))
      return this.#stepAside(holdEarlyMs);
    const reason = hasWaited
      ? `none started within holdEarlyMs (${holdEarlyMs}), or its start was discarded`
      : `${MAX_LISTED} pulses are waiting for it already`;
    const message = `Saga ${name} has no instance for the key of this ${nameOf(typeOf(pulse))}, and ${reason}. Start one and replay it, or give the step ifMissing: 'ignore'.`;
    return { kind: 'refuse', error: new PulseBusError('NO_SAGA', message) };
  }

  #timer({ method, pulseId }: SagaTimer): Course {
    if (!this.#instance.record.instance?.timers.some(({ id }) => id === pulseId)) return IGNORED;
    return this.#step({
      kind: 'method',
      method,
      before: (instance) => instance.clearTimer(method),
    });
  }

  async #undo({ instance: id, turn }: SagaUndo): Promise<Course> {
    const instance = this.#instance;
    if (!this.#isLive(id) || instance.stored.compensation?.turn !== turn) return IGNORED;
    if (instance.stored.compensation.phase === 'waiting') return this.#goOnIfNonePending();
    const undo = instance.stored.undos.at(-1);
    if (undo !== undefined)
      return (await this.host.isForNewerCode(undo))
        ? this.host.leave()
        : this.#step({ kind: 'undo' });
    instance.end();
    return this.#save();
  }

  #cancel({ instance: id, compensate }: SagaCancel): Course {
    const instance = this.#instance;
    // Its start was stuck. An ended instance keeps the pulses that waited behind that from running.
    if (!instance.record.instance && id === undefined) instance.start();
    else if (!this.#isLive(id)) return IGNORED;
    if (!compensate) {
      instance.recallCommands();
      instance.end();
    } else if (instance.stored.status === 'running') instance.compensate();
    else instance.nudge();
    return this.#save();
  }

  async #receipt(receipt: ReceiptPulse): Promise<Course> {
    const [, id, method] = JSON.parse(receipt.owner) as Owner;
    if (!this.#isLive(id)) return IGNORED;
    if (method === undefined) return this.#undoEnded(receipt);
    const { end, pulseId } = receipt;
    const { failed, compensation } = this.#instance.stored;
    const isWaiting = compensation?.phase === 'waiting';
    if (end === 'handled' || (end === 'cancelled' && failed.includes(pulseId)))
      return isWaiting ? this.#goOnIfNonePending() : IGNORED;
    if (await this.host.isForNewerCode(receipt.text)) return this.host.leave();
    const before = (instance: Instance): void => {
      if (end === 'dead') instance.noteDeadCommand(pulseId);
      if (isWaiting) instance.nudge();
    };
    const { pulse } = this.subject.engine.parts.format.read(receipt.text);
    return this.#step({
      kind: 'method',
      method,
      before,
      failure: { pulse, error: errorOf(receipt) },
    });
  }

  #undoEnded({ end, pulseId }: ReceiptPulse): Course {
    const instance = this.#instance;
    const { phase, undo } = instance.stored.compensation ?? {};
    if (undo?.id !== pulseId || phase === 'ready') return IGNORED;
    if (end !== 'dead') instance.restoreHeld();
    instance.enter(end === 'dead' ? 'stuck' : 'ready');
    return this.#save();
  }

  /** The replies of the commands that have ended are queued by now, so a new notice goes behind them. */
  async #goOnIfNonePending(): Promise<Course> {
    if (await this.host.isAnyPending(this.#instance.commandFilters)) return IGNORED;
    this.#instance.enter('ready');
    return this.#save();
  }

  #isLive(id: string | undefined): boolean {
    const { instance } = this.#instance.record;
    return instance !== undefined && instance.id === id && instance.status !== 'ended';
  }

  #step(task: Task): Course {
    return new Step(this.host, this.subject, task);
  }

  #stepAside(ms: number): Course {
    const next: NextState = { state: 'delayed', delayMs: Math.ceil(ms), freesKey: true };
    return { ...this.#save(), next, progress: { postponed: this.claim.postponed + 1 } };
  }

  #save(): Extract<Course, { kind: 'settle' }> {
    const effects = this.#instance.effects();
    const ended = (isWritten: boolean): void => void (isWritten && this.host.written(effects));
    return { kind: 'settle', next: HANDLED, effects, ended };
  }
}

function errorOf({ end, reason }: ReceiptPulse): unknown {
  if (end === 'cancelled') return new PulseBusError('CANCELLED', 'The command was cancelled.');
  return readFailure(reason === undefined ? undefined : { reason }, 0).error;
}
