// Flows that do what their pulses tell them, and report back over the bus, so that the same test
// can watch them on this thread, on another, or behind a transport.
import { once } from 'node:events';
import { inject, injectable } from 'inversify';
import { BatchFlow, Conduit, Flow, Pulse, Query, type FlowContext } from 'pulsebus';

export interface Script {
  key?: string;
  /** Fails this many attempts. */
  failures?: number;
  /** Waits until the test opens this gate. */
  gate?: string;
  /** Waits until its signal aborts, on this many attempts. */
  hangs?: number;
  /** Sends this after the gate, through the injected Conduit. */
  followUp?: { label: string; script?: Script };
  log?: string;
  payload?: unknown;
}

export class Task extends Pulse {
  constructor(
    readonly label: string,
    readonly script: Script = {},
  ) {
    super();
  }
}

export class Double extends Query<number> {
  constructor(readonly n: number) {
    super();
  }
}

export class PassGate extends Query<void> {
  constructor(readonly gate: string) {
    super();
  }
}

export class Report extends Pulse {
  constructor(
    readonly event: string,
    readonly details: Record<string, unknown> = {},
  ) {
    super();
  }
}

@injectable()
export class Scripted extends Flow.of(Task, Double) {
  private uses = 0;

  constructor(@inject(Conduit) private readonly conduit: Conduit) {
    super();
  }

  async handle(pulse: Task | Double, context: FlowContext) {
    if (pulse instanceof Double) {
      if (pulse.n < 0) throw Object.assign(new RangeError('negative'), { code: 'NEGATIVE' });
      return pulse.n * 2;
    }
    const { label, script, pulseId, pulseTime } = pulse;
    const { attempt, correlationId, causationId, send } = context;
    const identity = { pulseId, pulseTime, correlationId, causationId, attempt };
    const details = { ...identity, isTask: pulse instanceof Task, uses: ++this.uses };
    await send(new Report(`begin ${label}`, { ...details, payload: script.payload }));
    if (script.log) context.logger.info({ label }, script.log);
    if (script.gate) await this.conduit.ask(new PassGate(script.gate));
    if (attempt <= (script.hangs ?? 0)) {
      if (!context.signal.aborted) await once(context.signal, 'abort');
      context.signal.throwIfAborted();
    }
    if (attempt <= (script.failures ?? 0)) throw new Error(`${label} failed`);
    if (script.followUp)
      await this.conduit.send(new Task(script.followUp.label, script.followUp.script));
    await send(new Report(`end ${label}`));
  }
}

export class ScriptedBatch extends BatchFlow.of(Task) {
  async handleBatch(tasks: Task[], { attempt, send }: FlowContext) {
    await send(new Report(`batch ${tasks.map(({ label }) => label).join('')}`));
    if (tasks.some(({ script }) => attempt <= (script.failures ?? 0)))
      throw new Error('batch failed');
  }
}
