import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SagaRef, SagaRow } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { formatDue, formatTime, NONE } from '../format';
import { amend, linkTo, linkWith, type Params } from '../route';
import { read } from '../server';
import { Badge } from '../ui/badge';
import { Panel } from '../ui/dialogs';
import { Facts, Payload } from '../ui/facts';
import { PagedList } from '../ui/listing';
import { Choice, Search } from '../ui/search';
import { Table, type Column } from '../ui/table';
import { useLoad, whileIncomplete } from '../use-load';

const POLL_MS = 2000;
const TONES = { stuck: 'bad', compensating: 'warn', running: 'good', ended: 'plain' } as const;

const timeOf = (time: number | undefined): string => (time === undefined ? NONE : formatTime(time));

export function SagasView({ bus, params }: { bus: Bus; params: Params }): VNode {
  const { saga, status, text, after, name, key } = params;
  const { sagas, time: now } = bus.overview;
  const query = { name: saga, status, text, cursor: after };
  const [reloads, setReloads] = useState(0);
  const options = { version: `${bus.version} ${reloads}`, againMs: whileIncomplete };
  const loaded = useLoad(query, (signal) => read('sagas', query, signal), options);
  const columns: Column<SagaRow>[] = [
    {
      title: 'Key',
      class: 'main',
      cell: ({ name, key, stuckOn }) => (
        <>
          <a class="name" href={linkWith({ name, key })}>
            {key}
          </a>
          {stuckOn && <span class="trouble error">{stuckOn.line}</span>}
        </>
      ),
    },
    {
      title: 'Status',
      class: 'state',
      cell: ({ status }) => <Badge label={status} tone={TONES[status]} />,
    },
    { title: 'Saga', class: 'wraps', cell: ({ name }) => name },
    { title: 'Timers', class: 'wraps', cell: ({ timers }) => <Timers timers={timers} now={now} /> },
    { title: 'Last step', class: 'faint', cell: ({ updatedAt }) => timeOf(updatedAt) },
  ];
  return (
    <>
      <div class="filters">
        <Search label="A whole key" params={params} />
        <Choice name="saga" params={params} choices={sagas} />
        <Choice name="status" params={params} choices={Object.keys(TONES)} />
        <button onClick={() => setReloads(reloads + 1)}>Refresh</button>
      </div>
      <section class="card" aria-label="Sagas">
        <PagedList
          loaded={loaded}
          params={params}
          none={saga || status || text ? 'No instance matches.' : 'No saga has an instance.'}
          order="by saga, the stuck ones first"
        >
          {(rows) => (
            <Table
              columns={columns}
              rows={rows}
              keyOf={(row) => JSON.stringify([row.name, row.key])}
              isOpen={(row) => row.name === name && row.key === key}
            />
          )}
        </PagedList>
      </section>
      {name && key && <SagaPanel saga={{ name, key }} now={now} />}
    </>
  );
}

function SagaPanel({ saga: ref, now }: { saga: SagaRef; now: number }): VNode {
  const { value, error } = useLoad(ref, (signal) => read('saga', ref, signal), {
    againMs: () => POLL_MS,
  });
  const saga = error ? undefined : value;
  return (
    <Panel
      title={`${ref.name} ${ref.key}`}
      onClose={() => amend({ name: undefined, key: undefined })}
    >
      {!saga && <p class="empty">{error?.message ?? 'Loading…'}</p>}
      {saga && (
        <>
          <Facts
            facts={{
              Status: <Badge label={saga.status} tone={TONES[saga.status]} />,
              Started: timeOf(saga.startedAt),
              'Last step': timeOf(saga.updatedAt),
              'Undos kept': saga.undos,
              'Correlation id': saga.correlationId ? (
                <a href={linkTo('pulses', { id: saga.correlationId })}>{saga.correlationId}</a>
              ) : (
                NONE
              ),
            }}
          />
          {saga.stuckOn && (
            <>
              <h3>Stuck on</h3>
              <p class="error">{saga.stuckOn.line}</p>
              <a
                href={linkTo('dead-letters', {
                  flow: saga.stuckOn.ref.storedFor,
                  ...saga.stuckOn.ref,
                })}
              >
                Open the dead letter
              </a>
            </>
          )}
          <h3>Timers</h3>
          <Timers timers={saga.timers} now={now} />
          <Payload title="State" value={saga.state} />
        </>
      )}
    </Panel>
  );
}

function Timers({ timers, now }: Pick<SagaRow, 'timers'> & { now: number }): VNode {
  if (timers.length === 0) return <span class="faint">{NONE}</span>;
  return (
    <ul>
      {timers.map(({ name, dueAt }) => (
        <li>
          {name} <span class="faint">{formatDue(dueAt, now)}</span>
        </li>
      ))}
    </ul>
  );
}
