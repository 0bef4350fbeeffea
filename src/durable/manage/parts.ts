import type { DurableFlow } from '../../bus/contracts/transport';
import type { PulseRegistry } from '../../pulse/wire';
import type { PulseFormat } from '../format/pulse-format';
import type { Call } from '../store/call';
import type { Store } from '../store/store';

/** What managing needs of the engine, which stands above it. */
export interface ManagingParts {
  readonly store: Store;
  readonly format: PulseFormat;
  readonly pulses: PulseRegistry;
  /** The names of the headers that dead letters show. */
  readonly loggedHeaders: readonly string[];
  readonly requests: {
    request<T>(what: string, work: (call: Call) => Promise<T>): Promise<T>;
    requestOnce<T>(what: string, work: (call: Call) => Promise<T>): Promise<T>;
  };
  readonly fleet: { readonly view: KnownFleet; refresh(): Promise<void> };
  /** The flow of this bus whose rows are stored under this name. */
  ownFlow(storedName: string): DurableFlow | undefined;
  /** Resolves once this process acts on a change that it has made, which others learn of by notices. */
  heed(storedName: string, change: 'cancel' | 'due' | 'pause', count: number): Promise<void>;
}

/** The stored flows and the running processes, as they were last read. */
export interface KnownFleet {
  readonly flows: ReadonlyMap<string, unknown>;
  readonly processes: readonly {
    readonly id: string;
    readonly host: string;
    readonly pid: number;
    readonly startedAt: number;
    readonly problems: readonly string[];
    readonly flows: readonly { readonly name: string }[];
  }[];
  storedNameOf(flow: string): string;
  formerNamesOf(flow: string): string[];
  countConsumers(flow: string): number;
}
