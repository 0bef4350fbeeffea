import type { ComponentChildren, VNode } from 'preact';

export interface Column<Row> {
  title: string;
  /** In place of the title, in the table's head. */
  head?: ComponentChildren;
  sort?: 'ascending' | 'descending';
  /** On a phone a row is a card: `main` and `state` are its first line, and `minor` is left out. */
  class?: string;
  cell: (row: Row) => ComponentChildren;
}

interface Props<Row> {
  columns: (Column<Row> | false)[];
  rows: readonly Row[];
  keyOf: (row: Row) => string;
  isOpen?: (row: Row) => boolean;
}

export function Table<Row>({ rows, keyOf, isOpen, ...props }: Props<Row>): VNode {
  const columns = props.columns.filter((column) => column !== false);
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            {columns.map(({ title, head, sort, class: name }) => (
              <th class={name} aria-sort={sort} aria-label={head === '' ? title : undefined}>
                {head ?? title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)} class={isOpen?.(row) ? 'open' : undefined}>
              {columns.map(({ title, cell, class: name }) => (
                <td class={name} data-title={title}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function actionColumn<Row>(cell: Column<Row>['cell']): Column<Row> {
  return { title: 'Actions', head: '', class: 'action', cell };
}
