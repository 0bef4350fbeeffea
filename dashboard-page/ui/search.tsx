import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useState } from 'preact/hooks';
import { filterBy, type Params } from '../route';

const TYPING_MS = 250;

/**
 * Sets the address's `text` once the user has stopped typing. It does so at once when the focus
 * leaves, so that no button acts on an older search than the one in the box.
 */
export function Search({ label, params }: { label: string; params: Params }): VNode {
  const value = params.text ?? '';
  const [text, setText] = useState(value);
  const commit = (): void => {
    if (text.trim() !== value) filterBy({ text: text.trim() });
  };
  useLayoutEffect(() => setText((typed) => (typed.trim() === value ? typed : value)), [value]);
  useEffect(() => {
    const timer = setTimeout(commit, TYPING_MS);
    return () => clearTimeout(timer);
  }, [text, value]);
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={text}
      onInput={({ currentTarget }) => setText(currentTarget.value)}
      onBlur={commit}
    />
  );
}

interface ChoiceProps {
  /** The parameter of the address that it sets. */
  name: string;
  /** What the choice of none is called. */
  any?: string;
  params: Params;
  choices: readonly string[];
}

export function Choice({ name, any = `Any ${name}`, params, choices }: ChoiceProps): VNode {
  const value = params[name];
  return (
    <select
      aria-label={`Filter by ${name}`}
      value={value ?? ''}
      onChange={({ currentTarget }) => filterBy({ [name]: currentTarget.value })}
    >
      <option value="">{any}</option>
      {[...new Set([...choices, ...(value ? [value] : [])])].map((choice) => (
        <option value={choice}>{choice}</option>
      ))}
    </select>
  );
}
