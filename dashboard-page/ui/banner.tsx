import type { ComponentChildren, VNode } from 'preact';
import type { Tone } from './badge';

interface Props {
  tone: Tone;
  title: string;
  children: ComponentChildren;
}

export function Banner({ tone, title, children }: Props): VNode {
  return (
    <div class={`banner ${tone}`} role="alert">
      <strong>{title}</strong>
      <div>{children}</div>
    </div>
  );
}
