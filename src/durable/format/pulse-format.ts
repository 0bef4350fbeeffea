import type { TransportMessage } from '../../bus/contracts/transport';
import type { OnInstance } from '../../core/crossing';
import type { Log } from '../../core/log/safe-log';
import { instanceWarning } from '../../pulse/fields/instance-warning';
import { nameOf, typeOf, type PulseType } from '../../pulse/pulse';
import type { PulseRegistry } from '../../pulse/wire';
import { readReceipt } from './receipt-pulse';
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
    const reading = this.#readPulse(text);
    const receipt = !reading.message && readReceipt(text, (inner) => this.#readPulse(inner));
    return receipt ? { pulse: receipt.pulse, message: receipt } : reading;
  }

  /** For the classes of pulses that a feature stores by itself, and that no flow names. */
  register(types: readonly PulseType[]): void {
    for (const type of types) this.pulses.add(type);
  }

  #readPulse(text: string): Reading {
    return readPulse(text, this.pulses, this.settings.maxPulseBytes);
  }
}
