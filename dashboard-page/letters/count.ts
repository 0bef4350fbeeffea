import type { Overview } from '../../src/features/dashboard/protocol';
import { sum } from '../format';

/** How many dead letters the bus keeps, or one of its flows. */
export function countLetters({ flows, unroutedLetters }: Overview, flow?: string): number {
  const counted = flows.filter(({ name }) => (flow ?? name) === name);
  return sum(counted, ({ deadLetters }) => deadLetters) + (flow ? 0 : unroutedLetters);
}
