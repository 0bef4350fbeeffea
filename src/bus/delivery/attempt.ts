import type { AsyncResource } from 'node:async_hooks';
import type { Logger } from 'pino';
import type { FlowContext, PulseHeaders, SendOptions } from '../../pulse/flow-context';
import { logFieldsOf, type Pulse } from '../../pulse/pulse';
import type { FlowPlan } from '../contracts/flow-plan';
import { attachBaggage } from './baggage';
import type { Envelope } from './envelope';
import { loggedHeaders } from './headers';
import type { FlowState } from './lane';
import type { Wait } from './wait';

/** What a flow is attempted with: a delivery, a message from a transport, or a batch of either. */
export interface Work {
  readonly envelope: Envelope;
  readonly members: readonly Work[] | undefined;
  /** The async context that it runs in. */
  readonly context: AsyncResource | undefined;
  /** How many attempts have begun. */
  readonly attempts: number;
  /** How often its flow has thrown `RetryLater` for it. */
  readonly postponed?: number;
  /** The database transaction of a transactional flow's attempt. */
  readonly transaction?: unknown;
  /** Its latest attempt, until it has been accounted for. */
  attempt: Attempt | undefined;
}

/** What an attempt needs of its bus. Each bus has one, so it also tells whose attempt this is. */
export interface AttemptHost {
  readonly logger: Logger;
  /** The names of the headers that log lines show. */
  readonly loggedHeaders: readonly string[];
  send(pulse: Pulse, options: SendOptions | undefined, sender: Attempt): Promise<void>;
}

/** Where an attempt runs. */
export interface AttemptSlot {
  /** Stops the attempt's timeout, if it has one, and gives the function that starts it afresh. */
  holdTimeout(): (() => void) | undefined;
}

type HostedFlow = FlowState & { readonly host: AttemptHost; readonly plan: FlowPlan };

/** One run of a flow. It is the flow's context, and makes nothing until something asks for it. */
export class Attempt implements FlowContext {
  /** Its calls that wait on the bus, and the flows that they wait on, each with a count. */
  waiting: { readonly waits: Set<Wait>; readonly on: Map<FlowState, number> } | undefined =
    undefined;

  readonly #runner: HostedFlow;
  readonly #work: Work;
  #slot: AttemptSlot | undefined;
  #made: { controller?: AbortController; logger?: Logger } | undefined;

  constructor(
    runner: HostedFlow,
    work: Work,
    slot: AttemptSlot,
    readonly attempt: number,
  ) {
    this.#runner = runner;
    this.#work = work;
    this.#slot = slot;
  }

  // Accessors, so that logging a context does not print the whole bus.
  get runner(): HostedFlow {
    return this.#runner;
  }

  get work(): Work {
    return this.#work;
  }

  /** Where it runs, until it ends. */
  get slot(): AttemptSlot | undefined {
    return this.#slot;
  }

  get ended(): boolean {
    return this.#slot === undefined;
  }

  get signal(): AbortSignal {
    return ((this.#made ??= {}).controller ??= new AbortController()).signal;
  }

  get correlationId(): string {
    return this.#work.envelope.correlationId;
  }

  get causationId(): string | undefined {
    return this.#work.envelope.causationId;
  }

  get headers(): PulseHeaders {
    return this.#work.envelope.headers;
  }

  get flow(): string {
    return this.#runner.name;
  }

  get postponed(): number {
    return this.#work.postponed ?? 0;
  }

  get transaction(): unknown {
    return this.#work.transaction;
  }

  get logger(): Logger {
    return ((this.#made ??= {}).logger ??= attachBaggage(
      this.#runner.host.logger.child(this.logFields()),
      this.#work.envelope.metadata.baggage,
    ));
  }

  /** Bound, so that it can be destructured. */
  get send(): (pulse: Pulse, options?: SendOptions) => Promise<void> {
    return (pulse, options) => this.#runner.host.send(pulse, options, this);
  }

  logFields(): Record<string, unknown> {
    const { envelope, members } = this.#work;
    const what = members ? { batchSize: members.length } : logFieldsOf(envelope.pulse);
    const { name, host } = this.#runner;
    const headers = loggedHeaders(envelope.headers, host.loggedHeaders);
    return { flow: name, ...what, correlationId: envelope.correlationId, ...headers };
  }

  end(): void {
    this.#slot = undefined;
  }

  abort(reason: unknown): void {
    ((this.#made ??= {}).controller ??= new AbortController()).abort(reason);
  }
}

export function envelopesOf(work: Work): Envelope[] {
  return (work.members ?? [work]).map(({ envelope }) => envelope);
}
