import type { ComponentChildren, VNode } from 'preact';
import type { LetterFilter, LetterGroup } from '../../src/features/dashboard/protocol';
import { formatCount, formatTime, NONE, plural, sum } from '../format';
import { amend, linkWith, type Params } from '../route';
import { Name } from '../ui/name';
import { actionColumn, Table, type Column } from '../ui/table';
import { GroupError, type Target } from './confirm';
import { useGroups } from './use-letters';

const FEW_GROUPS = 5;
const MAX_GROUPS = 100;

interface Props {
  filter: LetterFilter;
  params: Params;
  version: string;
  actionsOf: ((target: Target) => ComponentChildren) | undefined;
}

/** The letters that match, by flow, type and error. The list below says why if there are none. */
export function Groups({ filter, params, version, actionsOf }: Props): VNode | null {
  const { value, error, progress } = useGroups(filter, version);
  const groups = value?.rows ?? [];
  if (error || (value && groups.length === 0)) return null;
  const shown = groups.slice(0, params.groups ? MAX_GROUPS : FEW_GROUPS);
  const narrowed = ({ flow, key }: LetterGroup): Params => ({ flow, group: key });
  const columns: (Column<LetterGroup> | false)[] = [
    {
      title: 'Pulse and error',
      class: 'main',
      cell: (group) => (
        <>
          <a
            class="name"
            href={linkWith({ ...narrowed(group), after: undefined, page: undefined })}
          >
            {group.pulseType}
          </a>
          <GroupError {...group} />
        </>
      ),
    },
    { title: 'Letters', class: 'number state', cell: ({ count }) => <b>{formatCount(count)}</b> },
    { title: 'Flow', class: 'wraps', cell: ({ flow }) => <Name>{flow ?? NONE}</Name> },
    { title: 'Newest', class: 'faint', cell: ({ newest }) => formatTime(newest) },
    !!actionsOf &&
      actionColumn((group) => actionsOf({ filter: { ...filter, ...narrowed(group) } })),
  ];
  const total = plural(
    sum(groups, ({ count }) => count),
    'dead letter',
  );
  return (
    <section class="card" aria-label="Groups">
      <header>
        <h2>
          {value ? `${total} in ${plural(groups.length, 'group')}` : (progress ?? 'Counting…')}
          {value?.problem && ', of those that can be read'}
        </h2>
        {groups.length > FEW_GROUPS && (
          <button onClick={() => amend({ groups: params.groups ? undefined : 'more' })}>
            Show the largest {params.groups ? FEW_GROUPS : Math.min(groups.length, MAX_GROUPS)}
          </button>
        )}
      </header>
      {value && <Table columns={columns} rows={shown} keyOf={({ key }) => key} />}
    </section>
  );
}
