import type { VNode } from 'preact';

/** After a dot, and before each capital that begins a word. */
const WORD_BREAKS = /(?<=\.)|(?<=[a-z])(?=[A-Z])/;
const SHORT_LENGTH = 24;

/** A name is never cut short, since its end may be all that tells it apart. A long one wraps between words. */
export function Name({ children: name }: { children: string }): VNode {
  const words = name.length > SHORT_LENGTH ? name.split(WORD_BREAKS) : [name];
  return <>{words.flatMap((word, index) => (index > 0 ? [<wbr />, word] : word))}</>;
}
