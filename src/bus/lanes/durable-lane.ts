import { invalidOption } from '../../core/options';
import { storedNamesOf } from '../../pulse/definition';
import type { Flow } from '../../pulse/flow';
import type { Pulse, PulseType } from '../../pulse/pulse';
import type { DeadLetter } from '../contracts/dead-letter';
import type { FlowPlan } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import type { Lifecycle } from '../contracts/lifecycle';
import {
  AttemptInterrupted,
  type DurableFlow,
  type IncomingMessage,
  type InTransaction,
  type Outcome,
  type TransportMessage,
  type TransportSession,
} from '../contracts/transport';
import type { Attempt, Work } from '../delivery/attempt';
import { runIn } from '../delivery/async-context';
import { batchEnvelope } from '../delivery/batch-envelope';
import { envelopeOf } from '../delivery/message';
import { PartlyFailed } from '../execution/middleware';
import { Lane, type LaneParts } from './lane';
import { resultOf } from './policies';

export interface DurableLaneParts extends LaneParts {
  readonly lifecycle: Lifecycle;
  readonly handles: (lane: DurableLane, pulse: Pulse) => boolean;
}

interface DurableWork extends Work {
  readonly messages: readonly IncomingMessage[];
  readonly around: InTransaction | undefined;
  readonly settle: (outcomes: Outcome[]) => void;
  transaction: unknown;
  isCancelled: boolean;
}

const HANDLED: Outcome = { kind: 'handled' };
const INTERRUPTED: Outcome = { kind: 'interrupted' };

/** A flow whose queue is the transport's: this only runs the attempts that the transport asks for. */
export class DurableLane extends Lane<DurableWork> implements DurableFlow {
  readonly name: string;
  readonly parked = 0;
  types: readonly PulseType[] = [];
  subscribesTo: readonly string[] = [];
  #session: TransportSession | undefined;
  /** Whether this process handles the flow at all. */
  #consumes = false;
  #isTaking = false;

  constructor(
    plan: FlowPlan,
    invoker: Invoker,
    private readonly parts: DurableLaneParts,
  ) {
    super(plan, plan.transactional ? inTransaction(invoker) : invoker, parts);
    this.name = plan.name;
  }

  get queued(): number {
    return this.#session?.queueDepth(this.name).queued ?? 0;
  }

  override get isPaused(): boolean {
    return this.paused || (this.#session?.isPaused(this.name) ?? false);
  }

  get oldestWaitingMs(): number {
    return this.#session?.queueDepth(this.name).oldestWaitingMs ?? 0;
  }

  /** With no attempt here, its backlog may wait for a shared limit, or for keys that other processes hold. */
  override get heldAt(): number {
    return this.runner.busy === 0 ? Infinity : super.heldAt;
  }

  /** @param known All the classes that this bus can revive. */
  learnTypes(known: readonly PulseType[], matcher: Flow): void {
    this.types = known.filter((type) => {
      try {
        return matcher.canHandle(type);
      } catch {
        // The router logs it, if such a pulse is ever sent.
        return false;
      }
    });
    if (!this.plan.subscribes) return;
    this.subscribesTo = [...new Set(this.types.flatMap(storedNamesOf))];
    if (this.types.length > 0) return;
    const problem = `it has "subscribe", but handles no known class. Name one in its Flow.of(…), or in the bus's "pulses" option.`;
    throw invalidOption(`Flow ${this.name}`, problem);
  }

  attach(session: TransportSession, consumes: boolean): void {
    this.#session = session;
    this.#consumes = consumes;
  }

  /** Tells the transport whether to bring pulses. What it does not bring is left to other processes. */
  wake(): void {
    const isOn = this.#consumes && !this.paused && this.parts.lifecycle.state === 'running';
    const takes = isOn && this.gate?.allowance !== 0;
    if (isOn && !takes) this.gate!.wakeWhenOpen();
    else this.gate?.rest();
    if (takes === this.#isTaking) return;
    this.#isTaking = takes;
    if (takes) this.#session!.resume(this.name);
    else this.#session!.pause(this.name);
  }

  unparkedWork(): Work[] {
    return this.runner.running.map(({ work }) => work);
  }

  handles(pulse: Pulse): boolean {
    return this.parts.handles(this, pulse);
  }

  attempt(messages: readonly IncomingMessage[], around?: InTransaction): Promise<Outcome[]> {
    const { lifecycle, contexts, backlogs } = this.parts;
    if (lifecycle.state === 'stopped' || this.gate?.allowance === 0)
      return Promise.resolve(messages.map(() => INTERRUPTED));
    const pulses = messages.map(workOf);
    const members = this.plan.batch && pulses;
    const envelope = members ? batchEnvelope(members) : pulses[0]!.envelope;
    const attempts = pulses.reduce((most, pulse) => Math.max(most, pulse.attempts), 0);
    const postponed = pulses.reduce((most, pulse) => Math.max(most, pulse.postponed!), 0);
    const context = contexts.ofStart();
    this.activity.begin();
    if (this.oldestWaitingMs > 0) backlogs.watch(this);
    return new Promise((settle) => {
      const work: DurableWork = {
        envelope,
        members,
        attempts,
        postponed,
        context,
        messages,
        around,
        settle,
        attempt: undefined,
        transaction: undefined,
        isCancelled: false,
      };
      this.gate?.started(work);
      this.runner.start(work, attempts);
      if (this.gate) this.wake();
    });
  }

  onAttemptEnd(work: DurableWork, failed: boolean, result: unknown): void {
    const isInterrupted = failed && (work.isCancelled || result instanceof AttemptInterrupted);
    this.gate?.ended(work, resultOf(failed, isInterrupted), result);
    if (this.gate) this.wake();
    if (isInterrupted) return this.#interrupt(work);
    const outcomes = failed ? this.judge(work, result) : work.messages.map(() => HANDLED);
    // Whoever cancelled it has counted it.
    if (!work.isCancelled)
      for (const { kind } of outcomes) if (kind === 'handled') this.runner.handled++;
    work.settle(outcomes);
    this.activity.end();
  }

  reportDeadLetter(letter: DeadLetter, message: TransportMessage | undefined): void {
    // The transport calls this in the async context of whichever attempt ended last.
    runIn(this.parts.contexts.ofStart(), () =>
      this.ledger.report(letter, this, message && envelopeOf(message)),
    );
  }

  cancel(message: IncomingMessage, reason: unknown): void {
    for (const attempt of this.runner.running) {
      const work = attempt.work as DurableWork;
      if (work.messages[0] !== message) continue;
      work.isCancelled = true;
      attempt.abort(reason);
    }
  }

  /** The transport still has the running pulses, so they are no dead letters. */
  shutDown(error: unknown): void {
    for (const work of this.runner.interrupt(error)) this.#interrupt(work);
  }

  #interrupt(work: DurableWork): void {
    work.settle(work.messages.map(() => INTERRUPTED));
    this.activity.end();
  }
}

function workOf({ message, attempt, postponed }: IncomingMessage): Work {
  return {
    envelope: envelopeOf(message),
    attempts: attempt,
    postponed,
    members: undefined,
    context: undefined,
    attempt: undefined,
  };
}

function inTransaction(invoke: Invoker): Invoker {
  return async (input, context) => {
    const attempt = context as Attempt;
    const work = attempt.work as DurableWork;
    // The wait for a connection is not the flow's, and a commit cannot be taken back, so neither is timed.
    const startTimeout = attempt.slot?.holdTimeout();
    const run = (transaction: unknown): unknown => {
      work.transaction = transaction;
      startTimeout?.();
      return invoke(input, context);
    };
    try {
      const result = await work.around!(run, context.signal, () => attempt.slot?.holdTimeout());
      // It has committed, so what the flow sends from now on is an ordinary send.
      work.transaction = undefined;
      return result;
    } catch (error) {
      // The rollback has undone the pulses that passed, too.
      throw error instanceof PartlyFailed ? error.cause : error;
    }
  };
}
