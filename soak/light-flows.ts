import { BatchFlow, flow, Flow, Pulse, type FlowContext } from 'pulsebus';

/** `dice`, from 0 to 9,999, decides what the flows do with it. */
export class Step extends Pulse {
  constructor(readonly dice: number) {
    super();
  }
}

@flow({ concurrency: 64, retry: { attempts: 2, delayMs: 1 } })
class Stepping extends Flow.of(Step) {
  handle({ dice }: Step, { attempt }: FlowContext) {
    if (dice === 0 || (dice % 1000 === 1 && attempt === 1)) throw new Error('Thrown on purpose');
  }
}

@flow({ batch: { size: 20, maxWaitMs: 2 } })
class Gathering extends BatchFlow.of(Step) {
  handleBatch(batch: Step[]) {
    if (batch.some(({ dice }) => dice === 0)) throw new Error('Thrown on purpose');
  }
}

/** Each flow, with the class of pulse that it must account for. */
export const lightFlows = [
  [Stepping, Step],
  [Gathering, Step],
] as const;
