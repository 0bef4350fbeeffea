import { EventEmitter, once } from 'node:events';
import type { Container } from 'inversify';
import type { BusOptions, FlowClass, FlowOptions } from 'pulsebus';
import { gate } from '../support/async';
import { flowOf, makeBus } from '../support/bus';
import { PassGate, Report, Scripted } from './scripted';

/** Where the flow under test runs, and what carries its pulses. */
export interface Placement {
  flow?: FlowOptions;
  /** Called for each bus. */
  bus?: () => BusOptions;
  container?: Container;
}

/** The module to name in `worker`. */
export const scriptedModule = require.resolve('./scripted');

/** A started bus with one scripted flow, called "subject", and the means to watch and steer it. */
export async function stage(
  placement: Placement,
  options: FlowOptions<any> = {},
  busOptions: BusOptions = {},
  subject: FlowClass = Scripted,
) {
  const reports: Report[] = [];
  const reported = new EventEmitter().setMaxListeners(0);
  const gates = new Map<string, ReturnType<typeof gate<void>>>();
  const gateNamed = (name: string) => gates.get(name) ?? gates.set(name, gate()).get(name)!;
  const record = (report: Report) => reported.emit('report', reports.push(report));

  const bus = makeBus(
    [
      [subject, { name: 'subject', concurrency: 1, ...placement.flow, ...options }],
      flowOf(Report, record, { name: 'reports' }),
      flowOf(PassGate, ({ gate }) => gateNamed(gate).opened, {
        name: 'gates',
        concurrency: Infinity,
      }),
    ],
    { ...placement.bus?.(), ...busOptions },
    placement.container,
  );
  await bus.nexus.start();

  return {
    ...bus,
    events: (prefix = '') =>
      reports.map(({ event }) => event).filter((event) => event.startsWith(prefix)),
    open: (name: string) => gateNamed(name).open(),
    stats: () => bus.nexus.stats().flows.subject!,
    /** The details of the first report of `event`, once it has come. */
    seen: async (event: string) => {
      for (;;) {
        const report = reports.find((report) => report.event === event);
        if (report) return report.details;
        await once(reported, 'report');
      }
    },
    reports,
  };
}
