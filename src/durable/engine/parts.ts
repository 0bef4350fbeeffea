import type { Clock } from '../../core/clock';
import type { LevelledLog } from '../../core/log/safe-log';
import type { PulseFormat } from '../format/pulse-format';
import type { Store } from '../store/store';
import type { TransportSettings } from './options';
import type { Requests } from './requests';
import type { Routines } from './routines';

/** What the classes of one session share. */
export interface EngineParts {
  readonly settings: TransportSettings;
  readonly log: LevelledLog;
  readonly format: PulseFormat;
  readonly store: Store;
  readonly requests: Requests;
  readonly routines: Routines;
  /** Times what pulses wait for. */
  readonly clock: Clock;
  /** Times deadlines, polls and leases. */
  readonly upkeepClock: Clock;
}
