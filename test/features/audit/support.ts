import { readdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { addAuditFlow, Pulse, type AuditOptions } from 'pulsebus';
import { range } from '../../support/async';
import { makeBus, Ping } from '../../support/bus';
import { tempFolder } from '../../support/process';

export class Data extends Pulse {
  constructor(fields: object) {
    super();
    Object.assign(this, fields);
  }
}

export const newFile = () => join(realpathSync(tempFolder()), 'audit.jsonl');

/** The files of the trail, oldest first. */
export const filesOf = (file: string) =>
  readdirSync(dirname(file))
    .filter((name) => name.endsWith('.jsonl'))
    .sort()
    .map((name) => join(dirname(file), name));

export const textLinesOf = (file: string) => readFileSync(file, 'utf8').split('\n').slice(0, -1);
export const linesOf = (file: string) =>
  filesOf(file).flatMap((one) => textLinesOf(one).map((line) => JSON.parse(line)));
export const numbersIn = (file: string) => linesOf(file).flatMap(({ payload }) => payload?.n ?? []);

/** A bus, not started, with a trail in a new file. */
export function auditedBus(
  options: AuditOptions = {},
  ...[flows = [], busOptions]: Partial<Parameters<typeof makeBus>>
) {
  const file = (options.file as string | undefined) ?? newFile();
  const bus = makeBus(flows, busOptions);
  addAuditFlow(bus.container, { ...options, file });
  return { ...bus, file };
}

export async function startAudited(...args: Parameters<typeof auditedBus>) {
  const bus = auditedBus(...args);
  await bus.nexus.start();
  return bus;
}

/** Runs a bus for these pulses, or for so many pings, and gives its file. */
export async function writeTrail(pulses: number | Pulse[], options?: AuditOptions) {
  const { conduit, nexus, file } = await startAudited(options);
  await conduit.sendAll(Array.isArray(pulses) ? pulses : range(pulses).map((n) => new Ping(n)));
  await nexus.stop();
  return file;
}

/** Resolves once `isDone` holds, for a state that has no event. */
export async function until(isDone: () => unknown) {
  while (!isDone()) await new Promise((resolve) => setTimeout(resolve, 2));
}
