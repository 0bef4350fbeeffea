import type { VNode } from 'preact';
import type { Overview } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { formatCount, formatDuration, formatRate, NONE, sum } from '../format';
import { countLetters } from '../letters/count';
import { amend, type Params } from '../route';
import { SharedMark } from '../ui/badge';
import { Search } from '../ui/search';
import { FlowDetail } from './detail';
import { FlowGraph } from './graph';
import type { Flow } from './status';
import { FlowTable } from './table';

export function FlowsView({ bus, params }: { bus: Bus; params: Params }): VNode {
  const { flows, overview } = bus;
  const { isSampled } = overview;
  const shown = flows.filter((flow) => matches(flow, params.text?.toLowerCase() ?? ''));
  const selected = flows.find(({ name }) => name === params.flow);
  return (
    <>
      <Totals overview={overview} />
      <section class="card" aria-label="Flows">
        <header>
          <h2>Flows</h2>
          <Search label="Find a flow or pulse" params={params} />
        </header>
        <FlowTable bus={bus} flows={shown} params={params} />
      </section>
      <section class="card" aria-label="Graph">
        <FlowGraph flows={shown} selected={selected?.name} isSampled={isSampled} />
      </section>
      <p class="footnote">
        <SharedMark /> Shared: kept by the transport, and the same in every process. All other
        figures are this process’s own.
        {isSampled && ' The bus is busy, so times and the rates on edges (≈) come from a sample.'}
      </p>
      {selected && (
        <FlowDetail
          key={selected.name}
          bus={bus}
          flow={selected}
          onClose={() => amend({ flow: undefined })}
        />
      )}
    </>
  );
}

function matches({ name, takes, sends }: Flow, search: string): boolean {
  const names = [name, ...[...takes, ...sends].map(({ pulseType }) => pulseType)];
  return names.some((one) => one.toLowerCase().includes(search));
}

function Totals({ overview }: { overview: Overview }): VNode {
  const { flows, sent, sentRate, refused, unrouted } = overview;
  const hasShared = flows.some(({ kind }) => kind === 'durable');
  const total = (field: 'rate' | 'failureRate' | 'handled' | 'retried' | 'queued'): number =>
    sum(flows, (flow) => flow[field]);
  const rateOf = (rate: number): string => (overview.hasRates ? formatRate(rate) : NONE);
  const oldest = Math.max(0, ...flows.map(({ oldestWaitingMs }) => oldestWaitingMs));
  const tiles = [
    { name: 'Sent', value: rateOf(sentRate), note: `${formatCount(sent)} in all` },
    {
      name: 'Handled',
      value: rateOf(total('rate')),
      note: `${formatCount(total('handled'))} in all`,
    },
    {
      name: 'Failures',
      value: rateOf(total('failureRate')),
      note: `${formatCount(total('retried'))} retried`,
    },
    {
      name: 'Backlog',
      // A durable flow's backlog is not known until the transport has answered.
      value: formatCount(hasShared && !overview.fleet ? undefined : total('queued')),
      note: oldest > 0 ? `oldest ${formatDuration(oldest)}` : 'none is overdue',
      isShared: hasShared,
    },
    {
      name: 'Dead letters',
      value: formatCount(countLetters(overview)),
      note: `${formatCount(refused)} refused, ${formatCount(unrouted)} unrouted`,
      isShared: hasShared,
    },
  ];
  return (
    <dl class="totals">
      {tiles.map(({ name, value, note, isShared }) => (
        <div class="card">
          <dt>
            {name} {isShared && <SharedMark />}
          </dt>
          <dd>
            <b>{value}</b> <span>{note}</span>
          </dd>
        </div>
      ))}
    </dl>
  );
}
