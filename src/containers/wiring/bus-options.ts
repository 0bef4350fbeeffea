import { settingRules, type BusSettings } from '../../bus/contracts/settings';
import { rule, shape, type Rules } from '../../core/options';
import { workerRules, type WorkerOptions } from '../../features/offload/offloader';
import type { FlowClass } from '../../pulse/flow';
import { someSchedules, type ScheduleOptions } from '../../features/schedules/options';

/** The options of a bus, in any container. */
export interface BusOptions extends BusSettings {
  /** The flows to register. */
  flows?: readonly FlowClass[];
  /** The pool that worker flows run on. */
  workers?: WorkerOptions;
  /** Pulses to send at set times, from `start` until the shutdown begins. */
  schedules?: readonly ScheduleOptions[];
}

/** @internal */
export const busRules: Rules<BusOptions> = {
  // Each is checked as it is registered, with an error that says more.
  flows: rule('an array of flow classes', Array.isArray),
  workers: shape(workerRules),
  schedules: someSchedules,
  ...settingRules,
};
