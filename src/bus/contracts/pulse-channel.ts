import { Channel } from '../../toolkits/channel/channel';
import type { AbortOptions } from '../../core/collections/waiters';
import { checkPulse, type Pulse } from '../../pulse/pulse';

/**
 * The channel that the Conduit writes and the Nexus drains. To watch what passes, rebind it to a
 * subclass that overrides `tryWrite`.
 *
 * @example
 * class CountingChannel extends PulseChannel {
 *   count = 0;
 *
 *   override tryWrite(pulse: Pulse) {
 *     this.count++;
 *     return super.tryWrite(pulse);
 *   }
 * }
 */
export class PulseChannel extends Channel<Pulse> {
  /** @internal Set by the bus, which must hear of each pulse at once to keep the order of the calls. */
  onWritten: ((pulse: Pulse) => void) | undefined;
  /** @internal Set by the bus, which alone knows whether the flows have room. It calls `tryWrite`. */
  onWrite: PulseChannel['write'] | undefined;

  // With no parameters, so that a container can build a subclass.
  constructor() {
    super();
  }

  /** @internal Whether nobody could tell if a pulse was written and at once read back. */
  get isUnwatched(): boolean {
    return this.tryWrite === builtIn.tryWrite && this.tryRead === builtIn.tryRead && this.isQuiet;
  }

  override tryWrite(pulse: Pulse): boolean {
    checkPulse('PulseChannel', pulse);
    if (!super.tryWrite(pulse)) return false;
    this.onWritten?.(pulse);
    return true;
  }

  /** Waits for room in the flows, as `Conduit.send` does. */
  override write(pulse: Pulse, options?: AbortOptions): Promise<void> {
    return this.onWrite ? this.onWrite(pulse, options) : super.write(pulse, options);
  }

  override close(error?: unknown): void {
    this.onWrite = undefined;
    super.close(error);
  }
}

// Taken at load, so that a spy on either counts as a watcher too.
// eslint-disable-next-line @typescript-eslint/unbound-method -- only compared
const builtIn = { tryWrite: PulseChannel.prototype.tryWrite, tryRead: Channel.prototype.tryRead };
