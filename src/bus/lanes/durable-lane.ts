import type { Pulse } from '../../pulse/pulse';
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
  type TransportSession,
} from '../contracts/transport';
import type { Attempt, Work } from '../delivery/attempt';
import { baggageIn } from '../delivery/baggage';
import { batchEnvelope } from '../delivery/batch-envelope';
import { Envelope } from '../delivery/envelope';
import type { Verdict } from '../execution/judge-failure';
import { PartlyFailed } from '../execution/middleware';
import { Lane, type LaneParts } from './lane';
import { resultOf } from './policies';

export interface DurableLaneParts extends LaneParts {
  readonly lifecycle: Lifecycle;
  readonly handles: (lane: DurableLane, pulse: Pulse) => boolean;
}

interface DurableWork extends Work {
  readonly around: InTransaction | undefined;
  readonly settle: (outcomes: Outcome[]) => void;
  transaction: unknown;
}

const HANDLED: Verdict = { kind: 'handled' };
const INTERRUPTED: Outcome = { kind: 'interrupted' };

/** A flow whose queue is the transport's: this only runs the attempts that the transport asks for. */
export class DurableLane extends Lane<DurableWork> implements DurableFlow {
  readonly name: string;
  readonly parked = 0;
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

  get oldestWaitingMs(): number {
    return this.#session?.queueDepth(this.name).oldestWaitingMs ?? 0;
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
    const context = contexts.ofStart();
    this.activity.begin();
    if (this.oldestWaitingMs > 0) backlogs.watch(this);
    return new Promise((settle) => {
      const work: DurableWork = {
        envelope,
        members,
        attempts,
        context,
        around,
        settle,
        attempt: undefined,
        transaction: undefined,
      };
      this.gate?.started(work);
      this.runner.start(work, attempts);
      if (this.gate) this.wake();
    });
  }

  onAttemptEnd(work: DurableWork, failed: boolean, result: unknown): void {
    const isInterrupted = failed && result instanceof AttemptInterrupted;
    this.gate?.ended(work, resultOf(failed, isInterrupted), result);
    if (this.gate) this.wake();
    if (isInterrupted) return this.#interrupt(work);
    const pulses = work.members ?? [work];
    const verdicts = failed ? this.judge(work, result) : pulses.map(() => HANDLED);
    verdicts.forEach((verdict, index) => this.#record(pulses[index]!, verdict));
    work.settle(verdicts);
    this.activity.end();
  }

  reportDeadLetter(letter: DeadLetter): void {
    this.ledger.report(letter, this);
  }

  /** The transport still has the running pulses, so they are no dead letters. */
  shutDown(error: unknown): void {
    for (const work of this.runner.interrupt(error)) this.#interrupt(work);
  }

  #record({ envelope, attempts }: Work, verdict: Verdict): void {
    if (verdict.kind === 'handled') this.runner.handled++;
    if (verdict.kind !== 'dead-letter') return;
    const { pulse } = envelope;
    const letter = { pulse, flow: this.name, reason: 'failed' as const, error: verdict.error };
    this.ledger.report({ ...letter, attempts }, this, envelope);
  }

  #interrupt(work: DurableWork): void {
    work.settle((work.members ?? [work]).map(() => INTERRUPTED));
    this.activity.end();
  }
}

function workOf({ message, attempt }: IncomingMessage): Work {
  const { pulse, priority, correlationId, causationId, headers } = message;
  const envelope = new Envelope(pulse, priority).set({
    correlation: correlationId,
    cause: causationId,
    trace: headers && { headers },
    baggage: baggageIn(headers),
  });
  return {
    envelope,
    attempts: attempt,
    members: undefined,
    context: undefined,
    attempt: undefined,
  };
}

function inTransaction(invoke: Invoker): Invoker {
  return async (input, context) => {
    const work = (context as Attempt).work as DurableWork;
    try {
      const result = await work.around!((transaction) => {
        work.transaction = transaction;
        return invoke(input, context);
      }, context.signal);
      // It has committed, so what the flow sends from now on is an ordinary send.
      work.transaction = undefined;
      return result;
    } catch (error) {
      // The rollback has undone the pulses that passed, too.
      throw error instanceof PartlyFailed ? error.cause : error;
    }
  };
}
