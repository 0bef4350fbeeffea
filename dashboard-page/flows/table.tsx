import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { FlowRow } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { formatCount, formatDuration, formatRate, NONE } from '../format';
import { linkTo } from '../route';
import { Badge, SharedMark } from '../ui/badge';
import { Pager } from '../ui/pager';
import { PauseButton } from './pause-button';
import { Sparkline } from './sparkline';
import { statusOf, urgencyOf } from './status';

const PAGE_SIZE = 50;

interface Column {
  title: string;
  isNumber?: boolean;
  /** Whether a durable flow's figure is the transport's. */
  isShared?: boolean;
  sortBy: (flow: FlowRow) => string | number;
  cell: (flow: FlowRow) => ComponentChildren;
}

function numbers(
  title: string,
  valueOf: (flow: FlowRow) => number | undefined,
  format: (value: number) => string,
): Column {
  const cell = (flow: FlowRow): ComponentChildren => {
    const value = valueOf(flow);
    return value ? format(value) : <span class="faint">{NONE}</span>;
  };
  return { title, isNumber: true, sortBy: (flow) => valueOf(flow) ?? -1, cell };
}

const BY_NAME: Column = {
  title: 'Flow',
  sortBy: ({ name }) => name,
  cell: ({ name }) => (
    <a class="name" href={linkTo('flows', { flow: name })} title={name}>
      {name}
    </a>
  ),
};
const deadLetters = numbers('Dead letters', (flow) => flow.deadLetters, formatCount);
const COLUMNS: Column[] = [
  BY_NAME,
  {
    title: 'Kind',
    sortBy: ({ kind }) => kind,
    cell: ({ kind }) => <span class="faint">{kind}</span>,
  },
  { title: 'State', sortBy: (flow) => -urgencyOf(flow), cell: (f) => <Badge {...statusOf(f)} /> },
  numbers('Rate', ({ rate }) => rate, formatRate),
  {
    title: 'Backlog',
    isNumber: true,
    isShared: true,
    sortBy: ({ queued }) => queued,
    cell: (flow) => <Backlog {...flow} />,
  },
  { ...numbers('Oldest wait', (flow) => flow.oldestWaitingMs, formatDuration), isShared: true },
  numbers('Median', ({ medianMs }) => medianMs, formatDuration),
  numbers('p99', ({ p99Ms }) => p99Ms, formatDuration),
  numbers('Retries', ({ retried }) => retried, formatCount),
  {
    ...deadLetters,
    isShared: true,
    cell: (flow) =>
      flow.deadLetters ? (
        <a class="letters" href={linkTo('dead-letters', { flow: flow.name })}>
          {deadLetters.cell(flow)}
        </a>
      ) : (
        deadLetters.cell(flow)
      ),
  },
];

const collator = new Intl.Collator('en', { numeric: true });

function compare({ sortBy }: Column, a: FlowRow, b: FlowRow): number {
  const [first, second] = [sortBy(a), sortBy(b)];
  return typeof first === 'string' ? collator.compare(first, String(second)) : first - +second;
}

export function FlowTable({ bus, flows }: { bus: Bus; flows: FlowRow[] }): VNode {
  // By name, rows stay where they are. Only where they would not all show do troubled ones go first.
  const first =
    flows.length > PAGE_SIZE ? COLUMNS.find(({ title }) => title === 'State')! : BY_NAME;
  const [{ column: sorted, direction }, setOrder] = useState({ column: first, direction: 1 });
  const [wanted, setStart] = useState(0);
  const start = wanted < flows.length ? wanted : 0;
  const end = Math.min(start + PAGE_SIZE, flows.length);
  const rows = flows
    .toSorted((a, b) => direction * compare(sorted, a, b) || compare(BY_NAME, a, b))
    .slice(start, end);
  const { readOnly } = bus.overview;

  function sortBy(column: Column): void {
    const usual = column.isNumber ? -1 : 1;
    setOrder({ column, direction: column === sorted ? -direction : usual });
    setStart(0);
  }

  return (
    <>
      <div class="scroll">
        <table>
          <thead>
            <tr>
              {COLUMNS.map((column) => (
                <th
                  class={column.isNumber ? 'number' : undefined}
                  aria-sort={
                    column === sorted ? (direction > 0 ? 'ascending' : 'descending') : undefined
                  }
                >
                  <button onClick={() => sortBy(column)}>{column.title}</button>
                </th>
              ))}
              <th>
                <span class="key rate">Rate</span> <span class="key backlog">Backlog</span>
              </th>
              {!readOnly && <th aria-label="Actions" />}
            </tr>
          </thead>
          <tbody>
            {rows.map((flow) => (
              <tr key={flow.name}>
                {COLUMNS.map(({ isNumber, isShared, cell }) => (
                  <td class={isNumber ? 'number' : undefined}>
                    {cell(flow)}
                    {isShared && flow.kind === 'durable' && <SharedMark />}
                  </td>
                ))}
                <td>
                  <Sparkline points={bus.history.of(flow.name)} />
                </td>
                {!readOnly && (
                  <td class="action">
                    <PauseButton bus={bus} flow={flow} />
                  </td>
                )}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {flows.length > PAGE_SIZE && (
        <Pager
          summary={`${start + 1} to ${end} of ${flows.length} flows`}
          onPrevious={start > 0 ? () => setStart(start - PAGE_SIZE) : undefined}
          onNext={end < flows.length ? () => setStart(end) : undefined}
        />
      )}
    </>
  );
}

function Backlog({ queued, capacity }: FlowRow): VNode {
  if (capacity === undefined) return <>{formatCount(queued)}</>;
  return (
    <span class="backlog-of">
      {formatCount(queued)} <span class="faint">/ {formatCount(capacity)}</span>
      <span class="bar" style={{ '--share': Math.min(queued / capacity, 1) }} />
    </span>
  );
}
