import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';

const TYPING_MS = 250;

interface Props {
  label: string;
  value: string;
  /** Called once the user has stopped typing. */
  onSearch: (text: string) => void;
}

export function Search({ label, value, onSearch }: Props): VNode {
  const [text, setText] = useState(value);
  useEffect(() => setText((typed) => (typed.trim() === value ? typed : value)), [value]);
  useEffect(() => {
    const timer = setTimeout(() => text.trim() !== value && onSearch(text.trim()), TYPING_MS);
    return () => clearTimeout(timer);
  }, [text]);
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={text}
      onInput={({ currentTarget }) => setText(currentTarget.value)}
    />
  );
}
