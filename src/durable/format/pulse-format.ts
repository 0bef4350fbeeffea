import type { TransportMessage } from '../../bus/contracts/transport';
import type { OnInstance } from '../../core/crossing';
import type { Log } from '../../core/log/safe-log';
import { instanceWarning } from '../../pulse/fields/instance-warning';
import { nameOf, typeOf } from '../../pulse/pulse';
import type { PulseRegistry } from '../../pulse/wire';
import { readPulse, writePulse, type Reading } from './stored-pulse';

/** Turns one bus's messages into stored text, and back. */
export class PulseFormat {
  readonly #warningFor: (pulseType: string) => OnInstance;

  constructor(
    private readonly pulses: PulseRegistry,
    private readonly settings: { readonly maxPulseBytes: number; readonly writeFormat: 1 | 2 },
    log: Log,
  ) {
    this.#warningFor = instanceWarning(log);
  }

  /** Throws for a pulse that is too large, or that no consumer could revive. */
  write(message: TransportMessage): string {
    const { maxPulseBytes, writeFormat } = this.settings;
    const warn = this.#warningFor(nameOf(typeOf(message.pulse)));
    return writePulse(message, this.pulses, maxPulseBytes, writeFormat, warn);
  }

  /** Never throws. */
  read(text: string): Reading {
    return readPulse(text, this.pulses, this.settings.maxPulseBytes);
  }
}
