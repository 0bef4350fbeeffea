import type { VNode } from 'preact';
import type { Overview } from '../../src/features/dashboard/protocol';
import type { Params } from '../route';
import { Choice } from '../ui/search';

/** Offers the stored flows of other services too, which a list has only when one is chosen. */
export function FlowChoice({ overview, params }: { overview: Overview; params: Params }): VNode {
  const own = overview.flows.map(({ name }) => name);
  const others =
    overview.fleet?.flows.map(({ name }) => name).filter((name) => !own.includes(name)) ?? [];
  const any = others.length > 0 ? 'Flows of this bus' : undefined;
  return <Choice name="flow" any={any} params={params} choices={[...own.sort(), ...others]} />;
}
