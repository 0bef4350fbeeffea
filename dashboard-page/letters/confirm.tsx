import type { VNode } from 'preact';
import type {
  Job,
  LetterChoice,
  LetterFilter,
  LetterGroup,
  LetterRow,
} from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { formatCount, plural, sum } from '../format';
import { Confirm } from '../ui/dialogs';
import { Name } from '../ui/name';
import { useGroups } from './use-letters';

/** Which letters an operator has asked to replay or discard. */
export type Target = { letter: LetterRow } | { selected: LetterRow[] } | { filter: LetterFilter };
export type Question = Target & { action: Job['action'] };

interface Props {
  bus: Bus;
  question: Question;
  onDone: () => void;
  onClose: () => void;
}

type Counted = Pick<LetterGroup, 'flow' | 'pulseType' | 'line' | 'count'> & { isVaried?: boolean };

const MAX_GROUPS = 50;
export const VERBS = { replay: 'Replay', discard: 'Discard' };
const EFFECTS = {
  replay: 'Each goes to its flow again, with its attempts counted afresh.',
  discard: 'Each is deleted for good, and its flow never gets it.',
};

export function ConfirmLetters(props: Props): VNode {
  const { bus, question } = props;
  const { action } = question;
  if ('filter' in question) return <ConfirmMatching {...props} filter={question.filter} />;
  if ('selected' in question) {
    const byFlow = Map.groupBy(question.selected, ({ ref }) => ref.storedFor ?? '');
    const selected = JSON.stringify(
      [...byFlow].map(([flow, rows]) => [flow, rows.map(({ ref }) => ref.id).reverse()]),
    );
    const alike = Map.groupBy(question.selected, ({ flow, pulseType, line }) =>
      JSON.stringify([flow, pulseType, line]),
    );
    const groups = [...alike.values()].map((rows) => ({ ...rows[0]!, count: rows.length }));
    return (
      <Ask {...props} groups={groups} perform={() => performOnMany(bus, action, { selected })} />
    );
  }
  const { letter } = question;
  const perform = (): Promise<void> =>
    bus.perform(action, letter.ref, (answer) =>
      ('replayed' in answer ? answer.replayed : answer.discarded) > 0
        ? `${VERBS[action]}ed ${letter.pulseType}.`
        : 'Nothing was done: that dead letter is no longer there.',
    );
  return <Ask {...props} groups={[{ ...letter, count: 1 }]} perform={perform} />;
}

/** It counts afresh, on every page of the list, and the server takes no more than it has shown. */
function ConfirmMatching({ filter, ...props }: Props & { filter: LetterFilter }): VNode {
  const { value, error, progress } = useGroups(filter);
  const problem = error?.message ?? value?.problem;
  const groups = problem ? [] : (value?.rows ?? []);
  const until = groups.reduce((latest, { newest }) => Math.max(latest, newest), 0);
  const choice = { ...filter, until, most: sum(groups, ({ count }) => count) };
  const note = problem ?? (value ? 'No dead letter matches.' : (progress ?? 'Counting…'));
  return (
    <Ask
      {...props}
      groups={groups}
      note={note}
      perform={() => performOnMany(props.bus, props.question.action, choice)}
    />
  );
}

function performOnMany(bus: Bus, action: Job['action'], choice: LetterChoice): Promise<void> {
  return bus.perform(`${action}All`, choice, ({ job }) => job);
}

function Ask(
  props: Props & { groups: Counted[]; note?: string; perform: () => Promise<void> },
): VNode {
  const {
    question: { action },
    groups,
    perform,
  } = props;
  const total = sum(groups, ({ count }) => count);
  const rest = groups.slice(MAX_GROUPS);
  return (
    <Confirm
      title={`${VERBS[action]} ${total > 0 ? plural(total, 'dead letter') : 'dead letters'}?`}
      verb={total > 1 ? `${VERBS[action]} ${formatCount(total)}` : VERBS[action]}
      isFinal={action === 'discard'}
      action={total > 0 ? () => perform().then(props.onDone) : undefined}
      onClose={props.onClose}
    >
      <p>{total > 0 ? EFFECTS[action] : props.note}</p>
      <ul class="counted">
        {groups.slice(0, MAX_GROUPS).map((group) => (
          <li>
            <b>{formatCount(group.count)}</b>
            <span>
              {group.pulseType} {group.flow && <Name>{`for ${group.flow}`}</Name>}
              <GroupError {...group} />
            </span>
          </li>
        ))}
        {rest.length > 0 && (
          <li>
            <b>{formatCount(sum(rest, ({ count }) => count))}</b>
            <span>in {plural(rest.length, 'smaller group')}</span>
          </li>
        )}
      </ul>
    </Confirm>
  );
}

export function GroupError({ line, isVaried }: Counted): VNode {
  return (
    <span class="trouble">
      <span class="error">{line}</span>{' '}
      {isVaried && <span class="faint">and the like, with other ids</span>}
    </span>
  );
}
