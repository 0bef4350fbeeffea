import type { Pulse, PulseType } from '../../pulse/pulse';

/** Which pulse `waitFor` waits for, and for how long. */
export interface WaitForOptions<P extends Pulse = Pulse> {
  /** Closes a subscription, or rejects `waitFor` with the signal's reason. */
  signal?: AbortSignal;
  /** Tests each pulse as it is accepted. What it throws goes to the reader, and ends the watch. */
  where?: (pulse: P) => boolean;
}

/** Which pulses a subscription sees, and how many it holds for its reader. */
export interface SubscribeOptions<P extends Pulse = Pulse> extends WaitForOptions<P> {
  /** From 1, or `Infinity`. Default 1,024. */
  capacity?: number;
  /** Default `'drop-oldest'`. */
  whenFull?: 'drop-oldest' | 'drop-newest';
}

/** The pulses that the bus accepts from now on. Read it with `for await`, or RxJS's `from`. */
export interface Subscription<P extends Pulse = Pulse> extends AsyncIterable<P>, Disposable {
  /** Ends it at once, and discards what it holds. */
  close(): void;
  /** How many pulses found it full. */
  readonly dropped: number;
}

/** The pulses of a class, or of an array of classes. */
export type PulsesOf<Types> = Types extends readonly (infer Type)[]
  ? PulsesOf<Type>
  : Types extends PulseType<infer P>
    ? P
    : never;

/** @internal What a Nexus hands these calls to. */
export interface Subscriber {
  subscribe(types: PulseType | readonly PulseType[], options?: SubscribeOptions): Subscription;
  waitFor(types: PulseType | readonly PulseType[], options?: WaitForOptions): Promise<Pulse>;
}
