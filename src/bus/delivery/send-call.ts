import { checkOptions } from '../../core/options';
import { sendRules, type SendOptions } from '../../pulse/flow-context';
import { checkPulse, typeOf } from '../../pulse/pulse';
import type { Attempt } from './attempt';
import { isEchoSend } from '../echo';
import { Envelope } from './envelope';
import type { OutcomeWait } from './waits';

export type Method = 'send' | 'trySend' | 'sendAndWait' | 'ask';

/** One call to the Conduit, with its arguments checked. */
export class Call {
  readonly envelope: Envelope;
  readonly signal: AbortSignal | undefined;
  readonly delayMs: number;

  /** @param sender The running attempt that makes the call, if a flow does. */
  constructor(
    readonly method: Method,
    pulse: unknown,
    options: SendOptions | undefined,
    readonly sender: Attempt | undefined,
  ) {
    checkPulse(method, pulse);
    if (options !== undefined) checkSendOptions(method, options);
    this.signal = options?.signal;
    this.delayMs = options?.delayMs ?? 0;
    this.envelope = new Envelope(pulse, options?.priority ?? 0);

    if (sender !== undefined) tieToSender(this, sender);
    if (options?.correlationId !== undefined)
      this.envelope.tie({ correlation: options.correlationId });
    if (isEchoSend(pulse, sender?.job.envelope)) this.envelope.tie({ echo: true });
  }
}

function checkSendOptions(method: Method, options: SendOptions): void {
  checkOptions(method, options, sendRules);
  options.signal?.throwIfAborted();
}

function tieToSender({ envelope, delayMs }: Call, sender: Attempt): void {
  const { correlation, pulse: cause, ties } = sender.job.envelope;
  // A delayed follow-up leaves the chain.
  const waits = ties.waits && delayMs === 0 ? chainsAmong(ties.waits) : undefined;
  envelope.tie({ correlation, cause, waits });
  sender.runner.sends.add(typeOf(envelope.pulse));
}

function chainsAmong(waits: readonly OutcomeWait[]): OutcomeWait[] | undefined {
  const chains = waits.filter((wait) => wait.isOpen && !wait.answerer);
  return chains.length > 0 ? chains : undefined;
}
