import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { PendingRow } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { FlowChoice } from '../flows/choice';
import { formatDue, NONE, plural } from '../format';
import { linkTo, type Params } from '../route';
import { read } from '../server';
import { Badge } from '../ui/badge';
import { Confirm } from '../ui/dialogs';
import { PagedList } from '../ui/listing';
import { Name } from '../ui/name';
import { Choice, Search } from '../ui/search';
import { actionColumn, Table, type Column } from '../ui/table';
import { useLoad, whileIncomplete } from '../use-load';

const TONES = { delayed: 'plain', waiting: 'plain', retrying: 'warn', running: 'good' } as const;
const ACTIONS = {
  runNow: {
    verb: 'Run now',
    title: 'Run this pulse now?',
    effect: 'It becomes due at once.',
    done: 'Made due:',
  },
  cancel: {
    verb: 'Cancel pulse',
    title: 'Cancel this pulse?',
    effect: 'It ends for good, and leaves no dead letter. If it is running, its signal is aborted.',
    done: 'Cancelled',
  },
};

interface Question {
  action: keyof typeof ACTIONS;
  row: PendingRow;
}

export function PendingView({ bus, params }: { bus: Bus; params: Params }): VNode {
  const { flow, state, text, after } = params;
  const query = { flow, state, text, cursor: after };
  const [reloads, setReloads] = useState(0);
  const [question, setQuestion] = useState<Question | undefined>(undefined);
  const options = { version: `${bus.version} ${reloads}`, againMs: whileIncomplete };
  const loaded = useLoad(query, (signal) => read('pending', query, signal), options);

  const actions = actionColumn((row: PendingRow) => (
    <>
      {(row.state === 'delayed' || row.state === 'retrying') && (
        <button onClick={() => setQuestion({ action: 'runNow', row })}>Run now</button>
      )}
      <button onClick={() => setQuestion({ action: 'cancel', row })}>Cancel</button>
    </>
  ));
  return (
    <>
      <div class="filters">
        <Search label="A whole tag, pulse type, pulse id or correlation id" params={params} />
        <FlowChoice overview={bus.overview} params={params} />
        <Choice name="state" params={params} choices={Object.keys(TONES)} />
        <button onClick={() => setReloads(reloads + 1)}>Refresh</button>
      </div>
      <section class="card" aria-label="Pending pulses">
        <PagedList
          loaded={loaded}
          params={params}
          none={flow || state || text ? 'No pending pulse matches.' : 'No pending pulses.'}
          order="oldest first"
        >
          {(rows) => (
            <Table
              columns={[...columnsAt(bus.overview.time), bus.canAct && actions]}
              rows={rows}
              keyOf={(row) => String(rows.indexOf(row))}
            />
          )}
        </PagedList>
      </section>
      {question && (
        <ConfirmPending bus={bus} {...question} onClose={() => setQuestion(undefined)} />
      )}
    </>
  );
}

function columnsAt(now: number): Column<PendingRow>[] {
  return [
    {
      title: 'Pulse',
      class: 'main',
      cell: ({ pulseType, pulseId, correlationId, line }) => (
        <>
          <a class="name" href={linkTo('pulses', { id: correlationId })}>
            {pulseType}
          </a>
          <span class="trouble faint">{pulseId}</span>
          {line && <span class="trouble error">{line}</span>}
        </>
      ),
    },
    {
      title: 'State',
      class: 'state',
      cell: ({ state }) => <Badge label={state} tone={TONES[state]} />,
    },
    { title: 'Flow', class: 'wraps', cell: ({ flow }) => <Name>{flow}</Name> },
    { title: 'Tag', class: 'wraps faint', cell: ({ tag }) => tag ?? NONE },
    { title: 'Failed attempts', class: 'number minor', cell: ({ attempts }) => attempts },
    { title: 'Due', class: 'faint', cell: ({ dueAt }) => formatDue(dueAt, now) },
  ];
}

function ConfirmPending({
  bus,
  action,
  row,
  onClose,
}: Question & { bus: Bus; onClose: () => void }): VNode {
  const { verb, title, effect, done } = ACTIONS[action];
  const { flow, pulseId, state, pulseType, tag } = row;
  const perform = (): Promise<void> =>
    bus.perform(action, { flow, pulseId, state }, ({ count }) =>
      count > 0
        ? `${done} ${plural(count, 'pulse')}.`
        : `Nothing was done: that pulse is no longer ${state}.`,
    );
  return (
    <Confirm
      title={title}
      verb={verb}
      isFinal={action === 'cancel'}
      action={perform}
      onClose={onClose}
    >
      <p>
        {pulseType} for {flow}, with the {tag ? `tag ${tag}` : `id ${pulseId}`}.
      </p>
      <p>{effect}</p>
    </Confirm>
  );
}
