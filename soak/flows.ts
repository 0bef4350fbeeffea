import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { inject, injectable } from 'inversify';
import { BatchFlow, Conduit, flow, Flow, Pulse, Query, type FlowContext } from 'pulsebus';

/** `dice`, from 0 to 9,999, decides what the flows do with it. */
export class Work extends Pulse {
  readonly ballast = new Array<number>(32).fill(0);

  constructor(readonly dice: number) {
    super();
  }
}

export class Serve extends Pulse {
  constructor(readonly hops: number) {
    super();
  }
}

export class Return extends Pulse {
  constructor(readonly hops: number) {
    super();
  }
}

export class Crunch extends Query<number> {
  constructor(readonly dice: number) {
    super();
  }
}

@flow({ concurrency: 16, key: ({ dice }: Work) => dice % 500, retry: { attempts: 2, delayMs: 1 } })
class Throwing extends Flow.of(Work) {
  async handle({ dice }: Work, { attempt }: FlowContext) {
    if (dice % 7 === 0) await setImmediate();
    if (dice % 50 === 0 || (dice % 20 === 1 && attempt === 1)) throw new Error('Thrown on purpose');
  }
}

@flow({ concurrency: 4, timeoutMs: 5, scope: 'pulse', capacity: 64 })
class Hanging extends Flow.of(Work) {
  handle({ dice }: Work) {
    return dice % 200 === 3 ? new Promise(() => {}) : undefined;
  }
}

@flow({ capacity: 8, whenFull: 'drop-oldest' })
class Shedding extends Flow.of(Work) {
  handle() {
    return setImmediate();
  }
}

@flow({ batch: { size: 20, maxWaitMs: 2 }, retry: { attempts: 2, delayMs: 0 } })
class Batching extends BatchFlow.of(Work) {
  handleBatch(batch: Work[]) {
    if (batch.some(({ dice }) => dice < 10)) throw new Error('Thrown on purpose');
  }
}

@flow({ key: ({ dice }: Work) => dice % 40, debounce: { ms: 2, maxWaitMs: 10 }, concurrency: 4 })
class Debounced extends Flow.of(Work) {
  handle() {}
}

@flow({
  concurrency: 4,
  rateLimit: { limit: 200, perMs: 2 },
  circuitBreaker: { failures: 2, pauseMs: 2 },
  retry: { attempts: 3, delayMs: 0 },
})
class Guarded extends Flow.of(Work) {
  handle({ dice }: Work) {
    if (dice % 1000 === 7) throw new Error('Thrown on purpose');
  }
}

@injectable()
@flow({ capacity: 1 })
class Server extends Flow.of(Serve) {
  constructor(@inject(Conduit) private readonly conduit: Conduit) {
    super();
  }

  async handle({ hops }: Serve) {
    // Now and then it waits for a chain that comes back to it: a deadlock, for the bus to find.
    if (hops === 5) return this.conduit.sendAndWait(new Return(1));
    if (hops > 0) await this.conduit.sendAll([new Return(hops), new Return(0)]);
  }
}

@flow({ capacity: 1, inheritContext: false })
class Returner extends Flow.of(Return) {
  async handle({ hops }: Return, { send }: FlowContext) {
    if (hops > 0) await send(new Serve(hops - 1));
  }
}

@flow({ worker: join(__dirname, 'flows.js'), capacity: 32, timeoutMs: 5000 })
export class Crashing extends Flow.of(Crunch) {
  async handle({ dice }: Crunch, { send }: FlowContext) {
    if (dice < 10) process.exit(1);
    if (dice % 3 === 0) await send(new Serve(1));
    return dice * 2;
  }
}

/** Each flow, with the class of pulse that it must account for. */
export const flows = [
  [Throwing, Work],
  [Hanging, Work],
  [Shedding, Work],
  [Batching, Work],
  [Debounced, Work],
  [Guarded, Work],
  [Server, Serve],
  [Returner, Return],
  [Crashing, Crunch],
] as const;
