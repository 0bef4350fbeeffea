import type { ComponentChildren, VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Listing } from '../../src/features/dashboard/protocol';
import { formatCount } from '../format';
import { amend, type Params } from '../route';
import type { Loaded } from '../use-load';
import { Pager } from './pager';

/** For each cursor that Next has led to, the address of the page before. A cursor leads only forwards. */
const pagesBefore = new Map<string | undefined, Params>();

interface Props<Row> {
  loaded: Loaded<Listing<Row> & { problem?: string }>;
  params: Params;
  /** Shown only if it is known that there is nothing. */
  none: string;
  loading?: string;
  /** How many there are on all pages, if that is known. */
  total?: number;
  order: string;
  children: (rows: Row[]) => ComponentChildren;
}

/** One page of a list whose position is in the address, or the reason why it has no rows. */
export function PagedList<Row>({ loaded, params, total, ...props }: Props<Row>): VNode {
  const { after } = params;
  const { rows = [], next, problem = loaded.error?.message } = loaded.value ?? {};
  const page = Number(params.page) || 1;
  const before = pagesBefore.get(after) ?? { after: undefined, page: undefined };
  const isEmpty = loaded.value !== undefined && rows.length === 0 && !problem;
  useEffect(() => {
    if (isEmpty && after) amend(before, 'replaceState');
  }, [isEmpty, after]);

  const goOn = (): void => {
    pagesBefore.set(next, { after, page: params.page });
    amend({ after: next, page: String(page + 1) });
  };
  const of = total === undefined || total < rows.length ? '' : ` of ${formatCount(total)}`;
  return (
    <>
      {problem && (
        <p class="problem" role="alert">
          {rows.length > 0 ? 'This list may be old, or lack some.' : 'This list cannot be read.'}{' '}
          {problem}
        </p>
      )}
      {rows.length > 0 && props.children(rows)}
      {rows.length === 0 && !problem && (
        <p class="empty">{isEmpty && !after ? props.none : (props.loading ?? 'Loading…')}</p>
      )}
      {(rows.length > 0 || after) && (
        <Pager
          summary={rows.length > 0 ? `Page ${page}: ${rows.length}${of}, ${props.order}` : ''}
          onPrevious={after ? () => amend(before) : undefined}
          onNext={next ? goOn : undefined}
        />
      )}
    </>
  );
}
