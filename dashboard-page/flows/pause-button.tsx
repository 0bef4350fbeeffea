import type { VNode } from 'preact';
import type { FlowRow } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';

export function PauseButton({ bus, flow }: { bus: Bus; flow: FlowRow }): VNode {
  const { name, paused } = flow;
  const [action, verb, done] = paused
    ? (['resume', 'Resume', 'Resumed'] as const)
    : (['pause', 'Pause', 'Paused'] as const);
  const onClick = (): void =>
    void bus.perform(action, { flow: name }, () => `${done} ${name} in this process.`);
  return (
    <button class="pause" aria-label={`${verb} ${name}`} onClick={onClick}>
      {verb}
    </button>
  );
}
