import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { LetterFilter, LetterRow } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { FlowChoice } from '../flows/choice';
import { formatTime, NONE } from '../format';
import { amend, filterBy, linkWith, type Params } from '../route';
import { SharedMark } from '../ui/badge';
import { PagedList } from '../ui/listing';
import { Name } from '../ui/name';
import { Choice, Search } from '../ui/search';
import { actionColumn, Table, type Column } from '../ui/table';
import { ConfirmLetters, VERBS, type Question, type Target } from './confirm';
import { countLetters } from './count';
import { LetterDetail } from './detail';
import { Groups } from './groups';
import { useLetters } from './use-letters';

const keyOf = ({ ref }: LetterRow): string => JSON.stringify(ref);
const closeLetter = (): void => amend({ id: undefined, storedFor: undefined });

const COLUMNS: Column<LetterRow>[] = [
  {
    title: 'Pulse and error',
    class: 'main',
    cell: ({ ref: { id, storedFor }, pulseType, line }) => (
      <>
        <a class="name" href={linkWith({ id, storedFor })}>
          {pulseType}
        </a>
        <span class="trouble">{line}</span>
      </>
    ),
  },
  {
    title: 'Flow',
    class: 'wraps',
    cell: ({ flow, ref }) => (
      <>
        <Name>{flow ?? NONE}</Name> {ref.storedFor !== undefined && <SharedMark />}
      </>
    ),
  },
  { title: 'Reason', class: 'faint minor', cell: ({ reason }) => reason },
  { title: 'Attempts', class: 'number minor', cell: ({ attempts }) => attempts },
  { title: 'Time', class: 'faint', cell: ({ time }) => formatTime(time) },
];

export function LettersView({ bus, params }: { bus: Bus; params: Params }): VNode {
  const { overview, canAct } = bus;
  const { flow, reason, text, group, after, id, storedFor } = params;
  const filter: LetterFilter = { flow, reason, text, group };
  const [reloads, setReloads] = useState(0);
  const [question, setQuestion] = useState<Question | undefined>(undefined);
  const version = `${bus.version} ${reloads}`;
  const letters = useLetters(filter, after, version);
  const { selected, column: ticks } = useSelection(letters.value?.rows ?? []);
  const isNarrowed = !!(reason || text || group);

  const buttonsFor = (target: Target, words = ''): VNode[] =>
    (['replay', 'discard'] as const).map((action) => (
      <button onClick={() => setQuestion({ ...target, action })}>{VERBS[action] + words}</button>
    ));
  const actions = actionColumn((letter: LetterRow) => buttonsFor({ letter }));

  return (
    <>
      <div class="filters">
        <Search label="Pulse type, error, pulse id or correlation id" params={params} />
        <FlowChoice overview={overview} params={params} />
        <Choice name="reason" params={params} choices={['failed', 'dropped', 'shutdown']} />
        {group && <button onClick={() => filterBy({ group: undefined })}>Leave this group</button>}
        <button onClick={() => setReloads(reloads + 1)}>Refresh</button>
        {canAct && (
          <button class="primary" onClick={() => setQuestion({ action: 'replay', filter })}>
            Replay all that match
          </button>
        )}
      </div>
      <Groups
        {...{ filter, params, version }}
        actionsOf={canAct ? (target) => buttonsFor(target, ' group') : undefined}
      />
      <section class="card" aria-label="Dead letters">
        <header>
          <h2>Dead letters</h2>
          {canAct &&
            selected.length > 0 &&
            buttonsFor({ selected }, ` ${selected.length} selected`)}
        </header>
        <PagedList
          loaded={letters}
          params={params}
          none={isNarrowed || flow ? 'No dead letter matches.' : 'No dead letters.'}
          loading={letters.progress}
          total={isNarrowed ? undefined : countLetters(overview, flow)}
          order="newest first"
        >
          {(rows) => (
            <Table
              columns={[canAct && ticks, ...COLUMNS, canAct && actions]}
              rows={rows}
              keyOf={keyOf}
              isOpen={({ ref }) => ref.id === id}
            />
          )}
        </PagedList>
      </section>
      <p class="footnote">
        <SharedMark /> Shared: kept by the transport, and the same in every process. The others are
        in this process’s memory.
      </p>
      {id && (
        <LetterDetail
          key={`${storedFor} ${id}`}
          letterRef={{ id, storedFor }}
          version={version}
          actionsOf={(letter) => canAct && buttonsFor({ letter })}
          onClose={closeLetter}
        />
      )}
      {question && (
        <ConfirmLetters
          bus={bus}
          question={question}
          onDone={() => id && closeLetter()}
          onClose={() => setQuestion(undefined)}
        />
      )}
    </>
  );
}

/** Only rows that are shown can be selected, so a tick on another page is never acted on. */
function useSelection(rows: LetterRow[]): { selected: LetterRow[]; column: Column<LetterRow> } {
  const [keys, setKeys] = useState<string[]>([]);
  const selected = rows.filter((row) => keys.includes(keyOf(row)));
  const tick = (label: string, own: LetterRow[]): VNode => {
    const isTicked = own.every((row) => selected.includes(row));
    const others = selected.filter((row) => !own.includes(row));
    const onChange = (): void => setKeys([...others, ...(isTicked ? [] : own)].map(keyOf));
    return <input type="checkbox" aria-label={label} checked={isTicked} onChange={onChange} />;
  };
  const head = tick('Select this page', rows);
  const cell = (row: LetterRow): VNode => tick(`Select ${row.pulseType}`, [row]);
  return { selected, column: { title: 'Select', class: 'tick', head, cell } };
}
