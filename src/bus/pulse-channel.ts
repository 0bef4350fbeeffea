import { Channel } from '../channel/channel';
import { checkPulse, type Pulse } from '../pulse/pulse';

/**
 * The channel that the Conduit writes and the Nexus drains. To watch what passes, rebind it to a
 * subclass that overrides `tryWrite`.
 */
export class PulseChannel extends Channel<Pulse> {
  /** @internal Set by the bus, which must hear of each pulse at once to keep the order of the calls. */
  onWritten: ((pulse: Pulse) => void) | undefined;

  // With no parameters, so that a container can build a subclass.
  constructor() {
    super();
  }

  override tryWrite(pulse: Pulse): boolean {
    checkPulse('PulseChannel', pulse);
    if (!super.tryWrite(pulse)) return false;
    this.onWritten?.(pulse);
    return true;
  }
}
