import type { PulseHeaders, SendOptions } from '../../pulse/flow-context';
import type { WirePulse } from '../../pulse/wire';
import type { Packed } from '../../toolkits/workers/messages/packing';
import type { TraceCarrier } from './trace-context';

/** Where a thread finds a flow's class and its setup. */
export interface FlowLocation {
  readonly className: string;
  readonly path: string;
  readonly setupPath: string | undefined;
  /** Given if `path` calls `startBundle`. `listedAt` is the class's index in its `flows`, or -1. */
  readonly inBundle?: { readonly listedAt: number };
}

/** What a thread needs to build one flow. */
export interface WorkerFlowSpec extends FlowLocation {
  readonly name: string;
  readonly scope: 'singleton' | 'pulse';
  /** The main logger's levels, and the one that it has now. */
  readonly levels: Record<string, number>;
  readonly level: string;
}

/** A task that runs one attempt. A task with no request checks that the flow can be built. */
export interface AttemptRequest {
  readonly input: WirePulse | WirePulse[];
  readonly attempt: number;
  readonly correlationId: string;
  readonly causationId: string | undefined;
  readonly postponed: number | undefined;
  /** Left out if the pulse has none. */
  readonly headers: PulseHeaders | undefined;
  /** Whether the main thread awaits a `BEGUN` note, to start the timeout. */
  readonly isTimed: boolean;
  readonly level: string;
  readonly trace: TraceCarrier | undefined;
}

/** A call of the Conduit. Only `sendAll` has more than one pulse. */
export interface ConduitCall {
  /** `'check'` only finds the pulse's class. `'sendHeld'` sends what a `deferSends` has released. */
  readonly method: 'send' | 'trySend' | 'sendAll' | 'sendAndWait' | 'ask' | 'check' | 'sendHeld';
  readonly pulses: WirePulse[];
  readonly options: Omit<SendOptions, 'signal'>;
}

export const BEGUN = 'begun';

export interface LogLine {
  /** The line as the thread's logger wrote it, bindings included. */
  readonly json: string;
  /** What JSON would spoil: `fields` that are objects or BigInts, and the `template` of a message that formats one. */
  readonly exact: Packed;
  /** Whether an error was logged by itself, with no key. */
  readonly isBareError: boolean;
  /** The number of its level, which a child logger may have added. */
  readonly levelValue: number;
  /** Whether a child logger with a level of its own wrote it. */
  readonly hasOwnLevel: boolean;
}

// The keys in a line's JSON that are not the user's fields.
export const LEVEL_KEY = 'pulsebus:level';
export const MESSAGE_KEY = 'pulsebus:message';
/** Marks a line from `context.logger`. */
export const ATTEMPT_KEY = 'pulsebus:origin';

/** What is bound to such a line if it comes after its attempt has ended. */
export interface AttemptBindings {
  readonly flow: string;
  readonly correlationId: string;
}
