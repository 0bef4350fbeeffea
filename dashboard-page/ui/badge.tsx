import type { VNode } from 'preact';

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

export interface Status {
  label: string;
  tone: Tone;
}

export function Badge({ label, tone }: Status): VNode {
  return <span class={`badge ${tone}`}>{label}</span>;
}

export const SHARED = 'Kept by the transport, and the same in every process';

/** Marks a figure that is not this process's alone. */
export function SharedMark(): VNode {
  return <span class="shared" role="img" aria-label="shared" title={SHARED} />;
}
