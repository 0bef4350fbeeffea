import type { ComponentChildren, VNode } from 'preact';
import type { Bus } from '../bus';
import { formatCount, formatDuration, formatRate, NONE, UNKNOWN } from '../format';
import { amend, filterBy, linkTo, linkWith, type Params } from '../route';
import { Badge, SharedMark } from '../ui/badge';
import { Name } from '../ui/name';
import { Pager } from '../ui/pager';
import { actionColumn, Table, type Column } from '../ui/table';
import { useSteadyOrder } from '../ui/use-steady-order';
import { PauseButton } from './pause-button';
import { Sparkline } from './sparkline';
import type { Flow } from './status';
import { FlowTrouble } from './trouble';

const PAGE_SIZE = 50;

interface Sortable extends Column<Flow> {
  sortBy: (flow: Flow) => string | number;
}

function numbers(
  title: string,
  valueOf: (flow: Flow) => number | undefined,
  format: (value: number) => string,
): Sortable {
  const cell = (flow: Flow): ComponentChildren => {
    const value = valueOf(flow);
    return value ? format(value) : <span class="faint">{NONE}</span>;
  };
  return { title, class: 'number minor', sortBy: (flow) => valueOf(flow) ?? -1, cell };
}

/** For a durable flow the figure is the transport's, and is unknown until that has answered. */
function shared(column: Sortable): Sortable {
  const cell = (flow: Flow): ComponentChildren =>
    flow.kind === 'durable' ? (
      <>
        {flow.shared ? column.cell(flow) : UNKNOWN}
        <SharedMark />
      </>
    ) : (
      column.cell(flow)
    );
  return { ...column, cell };
}

const BY_NAME: Sortable = {
  title: 'Flow',
  class: 'main',
  sortBy: ({ name }) => name,
  cell: (flow) => (
    <>
      <a class="name" href={linkWith({ flow: flow.name })}>
        <Name>{flow.name}</Name>
      </a>
      {flow.isTroubled && <FlowTrouble flow={flow} />}
    </>
  ),
};
const BY_STATE: Sortable = {
  title: 'State',
  class: 'state',
  sortBy: ({ urgency }) => -urgency,
  cell: ({ status }) => <Badge {...status} />,
};
const COLUMNS: Sortable[] = [
  BY_NAME,
  BY_STATE,
  { title: 'Kind', class: 'faint minor', sortBy: ({ kind }) => kind, cell: ({ kind }) => kind },
  { ...numbers('Rate', ({ rate }) => rate, formatRate), class: 'number' },
  shared({
    title: 'Backlog',
    class: 'number',
    sortBy: ({ queued }) => queued,
    cell: (flow) => <Backlog {...flow} />,
  }),
  shared(numbers('Oldest wait', (flow) => flow.oldestWaitingMs, formatDuration)),
  numbers('Median', ({ medianMs }) => medianMs, formatDuration),
  numbers('p99', ({ p99Ms }) => p99Ms, formatDuration),
  numbers('Retries', ({ retried }) => retried, formatCount),
  shared({
    title: 'Dead letters',
    class: 'number',
    sortBy: ({ deadLetters }) => deadLetters ?? -1,
    cell: ({ name, deadLetters }) => <LetterCount flow={name} count={deadLetters} />,
  }),
];

export function LetterCount({ flow, count }: { flow: string; count: number | undefined }): VNode {
  if (!count) return <span class="faint">{NONE}</span>;
  return (
    <a class="letters" href={linkTo('dead-letters', { flow })}>
      {formatCount(count)}
    </a>
  );
}

const collator = new Intl.Collator('en', { numeric: true });

/** Numbers go from the largest, and all else from the first. */
function compare({ sortBy, class: name }: Sortable, a: Flow, b: Flow): number {
  const [first, second] = [sortBy(a), sortBy(b)];
  if (typeof first === 'string') return collator.compare(first, String(second));
  return isNumber(name) ? +second - first : first - +second;
}

const isNumber = (name: string | undefined): boolean => !!name?.includes('number');

export function FlowTable({
  bus,
  flows,
  params,
}: {
  bus: Bus;
  flows: Flow[];
  params: Params;
}): VNode {
  const sorted = COLUMNS.find(({ title }) => title === params.sort) ?? BY_STATE;
  const direction = params.reverse ? -1 : 1;
  const { ordered, ...holding } = useSteadyOrder(
    flows.toSorted((a, b) => direction * compare(sorted, a, b) || compare(BY_NAME, a, b)),
    [sorted.title, direction, params.text].join(),
  );
  const pages = Math.ceil(flows.length / PAGE_SIZE);
  const page = Math.max(1, Math.min(Math.floor(Number(params.page)) || 1, pages));
  const start = (page - 1) * PAGE_SIZE;
  const rows = ordered.slice(start, start + PAGE_SIZE);

  const sortable = (column: Sortable): Column<Flow> => {
    const reverse = column === sorted && !params.reverse ? 'yes' : undefined;
    const isDescending = isNumber(column.class) !== !!params.reverse;
    return {
      ...column,
      head: (
        <button onClick={() => filterBy({ sort: column.title, reverse })}>{column.title}</button>
      ),
      sort: column !== sorted ? undefined : isDescending ? 'descending' : 'ascending',
    };
  };
  const trend: Column<Flow> = {
    title: 'Trend',
    class: 'minor trend',
    head: (
      <>
        <span class="key rate">Rate</span> <span class="key backlog">Backlog</span>
      </>
    ),
    cell: ({ name }) => <Sparkline points={bus.history.of(name)} />,
  };
  const actions = actionColumn(({ name, paused, shared }: Flow) => (
    <PauseButton
      bus={bus}
      flow={name}
      isPaused={paused || !!shared?.paused}
      isEverywhere={shared?.paused}
    />
  ));
  return (
    <div {...holding}>
      <Table
        columns={[...COLUMNS.map(sortable), trend, bus.canAct && actions]}
        rows={rows}
        keyOf={({ name }) => name}
      />
      {pages > 1 && (
        <Pager
          summary={`${start + 1} to ${start + rows.length} of ${flows.length} flows`}
          onPrevious={page > 1 ? () => amend({ page: String(page - 1) }) : undefined}
          onNext={page < pages ? () => amend({ page: String(page + 1) }) : undefined}
        />
      )}
    </div>
  );
}

function Backlog({ queued, capacity }: Flow): VNode {
  if (capacity === undefined) return <>{formatCount(queued)}</>;
  return (
    <span class="backlog-of">
      {formatCount(queued)} <span class="faint">/ {formatCount(capacity)}</span>
      <span class="bar" style={{ '--share': Math.min(queued / capacity, 1) }} />
    </span>
  );
}
