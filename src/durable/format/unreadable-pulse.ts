import { Pulse } from '../../pulse/pulse';

/**
 * Stands in, in a dead letter, for a stored pulse that this process cannot revive. It has that pulse's
 * `pulseId` and `pulseTime` if they can be read. The letter's `error` gives the reason.
 *
 * @example
 * if (letter.pulse instanceof UnreadablePulse) console.log(letter.pulse.storedType, letter.error);
 */
export class UnreadablePulse extends Pulse {
  constructor(
    /** The name of the stored pulse's class, if it can be read. */
    readonly storedType: string | undefined,
    /** The stored text, as the transport has it. */
    readonly storedText: string,
  ) {
    super();
  }
}
