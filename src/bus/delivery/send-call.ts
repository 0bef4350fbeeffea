import { invalidOption } from '../../core/options';
import { checkSendOptions, type PulseHeaders, type SendOptions } from '../../pulse/flow-context';
import { giveId, hasGivenId } from '../../pulse/given-id';
import { checkPulse, typeOf } from '../../pulse/pulse';
import { envelopesOf, type Attempt } from './attempt';
import { Chain } from './chain';
import { Envelope, NO_METADATA } from './envelope';
import { mergeHeaders, NO_HEADERS } from './headers';

export type Method = 'send' | 'trySend' | 'sendAndWait' | 'ask';

/** One call to the Conduit, with its arguments checked. An interceptor may change its fields. */
export class SendCall {
  readonly envelope: Envelope;
  signal: AbortSignal | undefined = undefined;
  /** Whether it is let in while the bus drains, as a flow's sends are. */
  joinsDrain: boolean;
  /** Whether it is no part of its sender's work, and so of none of its transactions. */
  isDetached = false;
  /** What its caller has been told. One that was `held` can no longer be refused, only dead-lettered. */
  outcome: 'accepted' | 'held' | 'refused' | undefined = undefined;

  /**
   * @param sender The running attempt that makes the call, if a flow does.
   * @param caller The attempt whose context or conduit was called, though it may have ended.
   */
  constructor(
    public method: Method,
    pulse: unknown,
    public options: SendOptions | undefined,
    public sender: Attempt | undefined,
    readonly caller?: Attempt | null,
  ) {
    checkPulse(method, pulse);
    if (options !== undefined) checkSendOptions(method, options);
    this.joinsDrain = sender !== undefined;
    this.envelope = new Envelope(pulse, options?.priority ?? 0);
    if (options !== undefined) this.applyOptions(options);
    if (sender !== undefined) this.followUp(sender);
    else if (caller) this.envelope.set({ headers: this.headersAfter(caller.headers) });
  }

  get delayMs(): number {
    return this.options?.delayMs ?? 0;
  }

  /** Its caller is told now that it has been sent. So it can no longer be cancelled, or wait for room. */
  answerEarly(): void {
    this.method = 'send';
    this.signal = undefined;
    this.outcome = 'held';
  }

  /** Makes it an outside send that begins its own chain. */
  detach(): void {
    this.sender = undefined;
    this.isDetached = true;
    this.envelope.metadata = NO_METADATA;
    if (this.options) this.applyOptions(this.options);
  }

  // These are no `#methods`, which would add a field to every call.
  private applyOptions(options: SendOptions): void {
    // The caller may reuse its object while the call is still held.
    const { signal, correlationId, withdrawOnAbort, id, tag, headers } = (this.options = {
      ...options,
    });
    this.signal = signal;
    if (correlationId !== undefined) this.envelope.set({ correlation: correlationId });
    if (withdrawOnAbort) this.envelope.set({ withdrawOn: signal });
    if (tag !== undefined) this.envelope.set({ tag });
    if (headers !== undefined) this.envelope.set({ headers: mergeHeaders(this.method, headers) });
    if (id !== undefined) this.applyId(id);
  }

  /** The id is the pulse's own, so a new one would also rename it for the flows that have it already. */
  private applyId(id: string): void {
    const { pulse } = this.envelope;
    const isSent =
      hasGivenId(pulse) ||
      (this.sender && envelopesOf(this.sender.work).some((one) => one.pulse === pulse));
    if (isSent && pulse.pulseId !== id)
      throw invalidOption(this.method, 'this pulse was sent with another "id". Make a new pulse.');
    giveId(pulse, id);
  }

  /** The call's own headers, over those that it inherits. */
  private headersAfter(inherited: PulseHeaders): PulseHeaders {
    const { headers } = this.envelope.metadata;
    return headers === NO_HEADERS ? inherited : mergeHeaders(this.method, inherited, headers);
  }

  private followUp({ work, runner }: Attempt): void {
    const { envelope } = this;
    const { correlation, pulse: cause, metadata } = work.envelope;
    envelope.set({
      correlation: envelope.metadata.correlation ?? correlation,
      cause,
      headers: this.headersAfter(metadata.headers),
      baggage: metadata.baggage,
      // A delayed follow-up leaves the chain.
      chain: this.delayMs === 0 ? Chain.forFollowUp(metadata.chain) : undefined,
    });
    runner.sends.add(typeOf(envelope.pulse));
  }
}
