import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { LetterFilter, LetterRow, Overview } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { formatCount, formatTime, NONE, plural } from '../format';
import { goTo, linkTo, type Route } from '../route';
import { SharedMark } from '../ui/badge';
import { Banner } from '../ui/banner';
import { Confirm, type Question } from '../ui/dialogs';
import { Pager } from '../ui/pager';
import { Search } from '../ui/search';
import { countLetters } from './count';
import { LetterDetail } from './detail';
import { askToReplay, askToReplayAll } from './questions';
import { PAGE_SIZE, useLetters, type Letters } from './use-letters';

export function LettersView({ bus, params }: { bus: Bus; params: Route['params'] }): VNode {
  const { overview } = bus;
  const { flow, reason, text, id, storedFor } = params;
  const filter: LetterFilter = { flow, reason, text };
  const [reloads, setReloads] = useState(0);
  const [question, setQuestion] = useState<Question | undefined>(undefined);
  // Rows that moved by themselves would be misclicked, so only an empty list follows the count.
  const version = [reloads, overview.replay?.isDone, countLetters(overview, flow) > 0].join();
  const letters = useLetters(filter, version);
  const { page, newest, error } = letters;

  const show = (change: LetterFilter = {}): void => goTo('dead-letters', { ...filter, ...change });
  const reload = (): void => setReloads((count) => count + 1);
  const afterReplay = (): void => {
    show();
    reload();
  };
  const replay = (letter: LetterRow): void => setQuestion(askToReplay(bus, letter, afterReplay));
  const replayAll = (): void => setQuestion(askToReplayAll(bus, filter, newest!, afterReplay));
  const onReplay = overview.readOnly ? undefined : replay;
  const problem = error ?? page?.problem;

  return (
    <>
      <ReplayBanner {...overview} />
      {problem && (
        <Banner tone="bad" title="Some dead letters cannot be read">
          {problem}
        </Banner>
      )}
      <section class="card" aria-label="Dead letters">
        <header class="filters">
          <Search
            label="Pulse type, error, pulse id or correlation id"
            value={text ?? ''}
            onSearch={(text) => show({ text })}
          />
          <Choice
            noun="flow"
            value={flow}
            choices={overview.flows.map(({ name }) => name)}
            onChoose={(flow) => show({ flow })}
          />
          <Choice
            noun="reason"
            value={reason}
            choices={['failed', 'dropped', 'shutdown']}
            onChoose={(reason) => show({ reason })}
          />
          <button onClick={reload}>Refresh</button>
          {onReplay && (
            <button class="primary" disabled={newest === undefined} onClick={replayAll}>
              Replay all that match
            </button>
          )}
        </header>
        {page?.letters[0] ? (
          <LetterTable rows={page.letters} filter={filter} openId={id} onReplay={onReplay} />
        ) : (
          <p class="empty">{emptyTextOf(letters, filter)}</p>
        )}
        <Pager
          summary={summaryOf(letters, reason || text ? undefined : countLetters(overview, flow))}
          onPrevious={letters.previous}
          onNext={letters.next}
        />
      </section>
      <p class="footnote">
        <SharedMark /> Shared: kept by the transport, and the same in every process. The others are
        in this process’s memory.
      </p>
      {id && (
        <LetterDetail
          key={`${storedFor} ${id}`}
          letterRef={{ id, storedFor }}
          onReplay={onReplay}
          onClose={() => show()}
        />
      )}
      {question && <Confirm question={question} onClose={() => setQuestion(undefined)} />}
    </>
  );
}

function emptyTextOf({ page, examined }: Letters, filter: LetterFilter): string {
  if (!page) return examined > 0 ? `Searching: ${formatCount(examined)} so far…` : 'Loading…';
  return Object.values(filter).some(Boolean) ? 'No dead letter matches.' : 'No dead letters.';
}

function summaryOf({ page, pageNumber }: Letters, total: number | undefined): string {
  if (!page?.letters[0]) return '';
  const start = pageNumber * PAGE_SIZE;
  const end = start + page.letters.length;
  const of = total === undefined || total < end ? '' : ` of ${formatCount(total)}`;
  return `${formatCount(start + 1)} to ${formatCount(end)}${of}, newest first`;
}

function ReplayBanner({ replay }: Overview): VNode | null {
  if (!replay || (replay.isDone && !replay.problem)) return null;
  return (
    <Banner
      tone={replay.isDone ? 'bad' : 'warn'}
      title={replay.isDone ? 'The last replay failed' : 'Replaying'}
    >
      {plural(replay.replayed, 'dead letter')} replayed so far. {replay.problem}
    </Banner>
  );
}

interface ChoiceProps {
  noun: string;
  value: string | undefined;
  choices: string[];
  onChoose: (value: string) => void;
}

function Choice({ noun, value, choices, onChoose }: ChoiceProps): VNode {
  return (
    <select
      aria-label={`Filter by ${noun}`}
      value={value ?? ''}
      onChange={({ currentTarget }) => onChoose(currentTarget.value)}
    >
      <option value="">Any {noun}</option>
      {choices.map((choice) => (
        <option value={choice}>{choice}</option>
      ))}
    </select>
  );
}

interface TableProps {
  rows: LetterRow[];
  filter: LetterFilter;
  openId: string | undefined;
  onReplay: ((letter: LetterRow) => void) | undefined;
}

function LetterTable({ rows, filter, openId, onReplay }: TableProps): VNode {
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            <th>Time</th>
            <th>Pulse</th>
            <th>Flow</th>
            <th>Reason</th>
            <th class="number">Attempts</th>
            <th>Error</th>
            {onReplay && <th aria-label="Actions" />}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={JSON.stringify(row.ref)} class={row.ref.id === openId ? 'open' : undefined}>
              <td class="faint">{formatTime(row.time)}</td>
              <td>
                <a class="name" href={linkTo('dead-letters', { ...filter, ...row.ref })}>
                  {row.pulseType}
                </a>
              </td>
              <td>
                <span class="name">{row.flow ?? NONE}</span>{' '}
                {row.ref.storedFor !== undefined && <SharedMark />}
              </td>
              <td class="faint">{row.reason}</td>
              <td class="number">{row.attempts}</td>
              <td class="message" title={row.message}>
                {row.message}
              </td>
              {onReplay && (
                <td class="action">
                  <button onClick={() => onReplay(row)}>Replay</button>
                </td>
              )}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
