import type { VNode } from 'preact';
import type { FleetFlowRow, ProcessRow } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { PauseButton } from '../flows/pause-button';
import { storedFlowOf, type Flow } from '../flows/status';
import { FlowTrouble } from '../flows/trouble';
import { LetterCount } from '../flows/table';
import { formatCount, formatDuration, formatTime, NONE, plural } from '../format';
import { linkTo, type Params } from '../route';
import { Badge, type Status } from '../ui/badge';
import { Name } from '../ui/name';
import { Search } from '../ui/search';
import { actionColumn, Table, type Column } from '../ui/table';
import { useSteadyOrder } from '../ui/use-steady-order';

/** A process with more flows than this shows only how many. */
const MAX_NAMED_FLOWS = 4;
const UNKNOWN: Status = { label: 'Unknown', tone: 'plain' };

export function FleetView({ bus, params }: { bus: Bus; params: Params }): VNode {
  const { fleet, fleetProblem, hasTransport } = bus.overview;
  const text = params.text?.toLowerCase() ?? '';
  const urgencyOf = (flow: FleetFlowRow): number => judged(flow, bus).urgency;
  const { ordered, ...holding } = useSteadyOrder(
    (fleet?.flows ?? [])
      .filter(({ name }) => name.toLowerCase().includes(text))
      .sort((a, b) => urgencyOf(b) - urgencyOf(a)),
    text,
  );
  if (!hasTransport)
    return <p class="card empty">This bus has no transport, so it has no fleet.</p>;
  if (!fleet)
    return (
      <p class="card empty">
        {fleetProblem ? `The fleet cannot be read. ${fleetProblem}` : 'Loading…'}
      </p>
    );

  const processes = fleet.processes.toSorted((a, b) => b.problems.length - a.problems.length);
  const actions = actionColumn(({ name, paused }: FleetFlowRow) => (
    <PauseButton bus={bus} flow={name} isPaused={paused} isEverywhere />
  ));
  return (
    <>
      <section class="card" aria-label="Processes">
        <header>
          <h2>{processes.length === 1 ? '1 process' : `${processes.length} processes`}</h2>
        </header>
        <Table columns={processColumns(bus)} rows={processes} keyOf={({ id }) => id} />
      </section>
      <section class="card" aria-label="Stored flows">
        <header>
          <h2>Stored flows, of all services</h2>
          <Search label="Find a flow" params={params} />
        </header>
        <div {...holding}>
          <Table
            columns={[...flowColumns(bus), bus.canAct && actions]}
            rows={ordered}
            keyOf={({ name }) => name}
          />
        </div>
      </section>
    </>
  );
}

/** A flow of this bus has the same state here as in the table of flows. */
function judged(row: FleetFlowRow, { flows, overview }: Bus): Flow {
  return flows.find(({ shared }) => shared === row) ?? storedFlowOf(row, overview.time);
}

function processColumns({ isStale }: Bus): Column<ProcessRow>[] {
  const statusOf = ({ problems }: ProcessRow): Status =>
    problems.length > 0 ? { label: 'Unhealthy', tone: 'bad' } : { label: 'Running', tone: 'good' };
  return [
    {
      title: 'Process',
      class: 'main',
      cell: ({ name, problems }) => (
        <>
          <b>{name}</b>
          {problems.map((problem) => (
            <span class="trouble error">{problem}</span>
          ))}
        </>
      ),
    },
    {
      title: 'State',
      class: 'state',
      cell: (row) => <Badge {...(isStale ? UNKNOWN : statusOf(row))} />,
    },
    {
      title: 'Consumes',
      class: 'wraps',
      cell: ({ flows }) => (
        <span title={flows.join('\n')}>
          {flows.length > MAX_NAMED_FLOWS
            ? plural(flows.length, 'flow')
            : flows.join(', ') || 'nothing'}
        </span>
      ),
    },
    { title: 'Started', class: 'faint', cell: ({ startedAt }) => formatTime(startedAt) },
  ];
}

function flowColumns(bus: Bus): Column<FleetFlowRow>[] {
  const pending = (
    title: string,
    field: 'waiting' | 'delayed' | 'running',
  ): Column<FleetFlowRow> => ({
    title,
    class: 'number',
    cell: ({ name, [field]: count }) => {
      // The count of those that wait includes those that wait for a retry.
      const state = field === 'waiting' ? undefined : field;
      if (count === 0) return <span class="faint">{NONE}</span>;
      return <a href={linkTo('pending', { flow: name, state })}>{formatCount(count)}</a>;
    },
  });
  return [
    {
      title: 'Flow',
      class: 'main',
      cell: (flow) => (
        <>
          <b>
            <Name>{flow.name}</Name>
          </b>
          {judged(flow, bus).isTroubled && <FlowTrouble flow={judged(flow, bus)} />}
        </>
      ),
    },
    {
      title: 'State',
      class: 'state',
      cell: (flow) => <Badge {...(bus.isStale ? UNKNOWN : judged(flow, bus).status)} />,
    },
    { title: 'Consumers', class: 'number', cell: ({ consumers }) => consumers },
    pending('Waiting', 'waiting'),
    {
      title: 'Oldest wait',
      class: 'number minor',
      cell: ({ oldestWaitingMs: ms }) =>
        ms > 0 ? formatDuration(ms) : <span class="faint">{NONE}</span>,
    },
    pending('Delayed', 'delayed'),
    { ...pending('Running', 'running'), class: 'number minor' },
    {
      title: 'Dead letters',
      class: 'number',
      cell: ({ name, deadLetters }) => <LetterCount flow={name} count={deadLetters} />,
    },
  ];
}
