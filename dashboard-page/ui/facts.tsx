import type { ComponentChildren, VNode } from 'preact';

/** Named values, in a grid. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts).map(([name, value]) => (
        <div>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** A pulse's fields or a saga's state, which the server gives only with `showPayloads`. */
export function Payload({ title, value }: { title: string; value: unknown }): VNode {
  return (
    <>
      <h3>{title}</h3>
      {value === undefined ? (
        <p class="faint">Hidden, since the dashboard does not have the option showPayloads.</p>
      ) : (
        <pre tabIndex={0}>{JSON.stringify(value, undefined, 2)}</pre>
      )}
    </>
  );
}
