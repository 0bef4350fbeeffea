import type { Pulse } from '../../pulse/pulse';
import type { PulseChannel } from '../contracts/pulse-channel';

/** Connects a bus to its `PulseChannel`. Pulses stay in the channel until `open`, and pass straight through after. */
export class ChannelLink {
  #isOpen = false;
  #passing: Pulse | undefined;

  /**
   * @param onWrite Takes the place of the channel's `write`.
   * @param onWritten Is given each pulse that someone else has put in the channel with `tryWrite`.
   */
  constructor(
    private readonly channel: PulseChannel,
    onWrite: PulseChannel['write'],
    onWritten: (pulse: Pulse) => void,
  ) {
    channel.onWrite = onWrite;
    channel.onWritten = (pulse) => {
      if (this.#isOpen) channel.tryRead();
      if (pulse === this.#passing) this.#passing = undefined;
      else onWritten(pulse);
    };
  }

  /** False if the channel refuses it: a user has closed it. */
  pass(pulse: Pulse): boolean {
    return (this.#isOpen && this.channel.isUnwatched) || this.#write(pulse);
  }

  open(): void {
    this.#isOpen = true;
    while (this.channel.tryRead());
  }

  close(): void {
    this.channel.close();
    this.open();
  }

  #write(pulse: Pulse): boolean {
    // A subclass's `tryWrite` may send another pulse before it writes this one.
    const outer = this.#passing;
    this.#passing = pulse;
    try {
      return this.channel.tryWrite(pulse);
    } finally {
      this.#passing = outer;
    }
  }
}
