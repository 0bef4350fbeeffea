// The seam by which a feature decides what becomes of one flow's rows, and what is written with each.
import type { TransportMessage } from '../../bus/contracts/transport';
import type { Pulse } from '../../pulse/pulse';
import type { NextState } from '../store/claims';
import type { Claim, Progress } from '../store/rows';
import type { Effects } from '../store/transactions';

/** What goes with the end of a claim. */
export interface Consequences {
  /** They are written with it, or neither is. */
  readonly effects?: Effects | undefined;
  /** Called once that is known. */
  readonly ended?: ((isWritten: boolean) => void) | undefined;
}

/** What to do with one claim. */
export type Course =
  /** It ends with no attempt. */
  | (Consequences & {
      readonly kind: 'settle';
      readonly next: NextState;
      readonly progress?: Partial<Progress>;
    })
  /** It becomes a dead letter that frees its key. */
  | { readonly kind: 'refuse'; readonly error: unknown }
  | Attempted;

/** The flow is attempted. `failed` may follow `handled`, if a transaction does not commit. */
export interface Attempted {
  readonly kind: 'attempt';
  handled(): Consequences;
  failed(): void;
}

/** Only for a flow that has keys and no batches, on a store that has `transactions`. */
export interface FlowDriver {
  /** Whether it is one of the pulses that the driver stores for itself, and that the bus does not route. */
  owns(pulse: Pulse): boolean;
  /** Called while the claim is held, outside any transaction. Never rejects. */
  prepare(message: TransportMessage, claim: Claim): Promise<Course>;
  /** Whether every row that is due waits behind a dead letter that holds its key. `idle` does not wait for those. */
  isBlocked(): Promise<boolean>;
  /** For any other dead letter than a refused one. With a `key`, it holds its key and is stored with it. */
  dying(pulse: Pulse): Consequences & { readonly key: string | undefined };
}
