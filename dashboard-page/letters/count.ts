import type { Overview } from '../../src/features/dashboard/protocol';
import { sum } from '../format';

/** How many dead letters the bus keeps, or one flow. It gives nothing until all have been counted. */
export function countLetters(
  { flows, fleet, unroutedLetters }: Overview,
  flow?: string,
): number | undefined {
  if (flow)
    return [...flows, ...(fleet?.flows ?? [])].find(({ name }) => name === flow)?.deadLetters;
  if (flows.some(({ deadLetters }) => deadLetters === undefined)) return undefined;
  return sum(flows, ({ deadLetters }) => deadLetters) + unroutedLetters;
}
