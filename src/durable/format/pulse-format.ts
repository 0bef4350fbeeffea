import type { TransportMessage } from '../../bus/contracts/transport';
import type { Log } from '../../core/log/safe-log';
import type { PulseRegistry } from '../../pulse/wire';
import { readPulse, writePulse, type Reading } from './stored-pulse';

/** Turns one bus's messages into stored text, and back. */
export class PulseFormat {
  constructor(
    private readonly pulses: PulseRegistry,
    private readonly settings: { readonly maxPulseBytes: number; readonly writeFormat: 1 | 2 },
    _log: Log,
  ) {}

  /** Throws for a pulse that is too large, or that no consumer could revive. */
  write(message: TransportMessage): string {
    return writePulse(message, this.pulses, this.settings.maxPulseBytes);
  }

  /** Never throws. */
  read(text: string): Reading {
    return readPulse(text, this.pulses);
  }
}
