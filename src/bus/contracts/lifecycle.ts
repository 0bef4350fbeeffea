/**
 * Where a bus is in its life. `stop` leads through `draining`, where only flows may send, or through
 * `cancelling` while the flows are not built yet. A start that fails leads back to `new`.
 */
export type BusState = 'new' | 'starting' | 'running' | 'cancelling' | 'draining' | 'stopped';

/** The one state of a bus, shared by its parts. Only the `Bus` changes it. */
export class Lifecycle {
  state: BusState = 'new';

  /** Whether the flows are known, so that a pulse can go to them. */
  get isRouting(): boolean {
    return this.state === 'running' || this.state === 'draining';
  }

  /** Whether `stop` has been called. */
  get isStopping(): boolean {
    return this.state === 'draining' || this.state === 'cancelling' || this.state === 'stopped';
  }
}

/** What an error tells its reader to do, in the calls of the framework that hosts the bus. */
export interface Advice {
  readonly start: string;
  readonly stop: string;
  readonly stopSender: string;
}

export const HOST_ADVICE: Advice = {
  start: 'Await the start of the Host or the Nexus first',
  stop: 'Await the stop of the Host or the Nexus first',
  stopSender: 'Stop the sender before the Nexus',
};
