import type { Pulse } from '../../pulse/pulse';
import type { Intake } from './intake';
import type { PulseChannel } from '../contracts/pulse-channel';

/** The bus's hold on its channel. Pulses lie in the channel until `open`, and pass straight through after. */
export class Gate {
  #isOpen = false;
  #passing: Pulse | undefined;

  constructor(
    private readonly channel: PulseChannel,
    intake: Intake,
  ) {
    channel.onWrite = (pulse, options) => intake.send(pulse, options, undefined);
    channel.onWritten = (pulse) => {
      if (this.#isOpen) channel.tryRead();
      if (pulse === this.#passing) this.#passing = undefined;
      else intake.takeStray(pulse);
    };
  }

  /** False if the channel refuses it: a user has closed it. */
  pass(pulse: Pulse): boolean {
    return (this.#isOpen && this.channel.isUnwatched) || this.#write(pulse);
  }

  #write(pulse: Pulse): boolean {
    // A watching subclass may send before it writes.
    const outer = this.#passing;
    this.#passing = pulse;
    try {
      return this.channel.tryWrite(pulse);
    } finally {
      this.#passing = outer;
    }
  }

  open(): void {
    this.#isOpen = true;
    while (this.channel.tryRead());
  }

  close(): void {
    this.channel.close();
    this.open();
  }
}
