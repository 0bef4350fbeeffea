import { addAuditFlow, type AuditOptions, type Transport } from 'pulsebus';
import { TrailReader } from '../../../../src/features/audit/stored/reader';
import { makeBus } from '../../../support/bus';

/** A bus, not started, with a stored trail. */
export function storedBus(
  busOptions: Parameters<typeof makeBus>[1],
  options: AuditOptions = {},
  flows: Parameters<typeof makeBus>[0] = [],
) {
  const bus = makeBus(flows, busOptions);
  addAuditFlow(bus.container, { stored: true, ...options });
  return bus;
}

export async function startStored(...args: Parameters<typeof storedBus>) {
  const bus = storedBus(...args);
  await bus.nexus.start();
  return bus;
}

/** The linked lines, parsed. */
export function storedLines(trail: { transport: Transport; name?: string }) {
  return TrailReader.use('test', trail, async (reader) => {
    const lines: any[] = [];
    for await (const page of reader.pages(0))
      lines.push(...page.map(({ text }) => JSON.parse(text)));
    return lines;
  });
}

export const storedNumbers = async (trail: Parameters<typeof storedLines>[0]) =>
  (await storedLines(trail)).flatMap(({ payload }) => payload?.n ?? []);
