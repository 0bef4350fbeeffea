import type { VNode } from 'preact';
import type { Bus } from '../bus';
import { ActionButton } from '../ui/action-button';

interface Props {
  bus: Bus;
  flow: string;
  isPaused: boolean;
  isEverywhere?: boolean;
}

export function PauseButton({ bus, flow, isPaused, isEverywhere }: Props): VNode {
  const [action, verb] = isPaused ? (['resume', 'Resume'] as const) : (['pause', 'Pause'] as const);
  const { paused, shared } = bus.flows.find(({ name }) => name === flow) ?? {};
  const otherPause = isEverywhere ? paused && 'in this process' : shared?.paused && 'everywhere';
  const goesOn = !isPaused && !isEverywhere && shared && !shared.paused && shared.consumers > 1;
  const rest =
    (isPaused && otherPause ? ` It is still paused ${otherPause}.` : '') +
    (goesOn ? ' Other processes consume it too: to hold it in all, pause it under Fleet.' : '');
  const done = `${verb}d ${flow} ${isEverywhere ? 'everywhere' : 'in this process'}.${rest}`;
  const where = isEverywhere ? ' everywhere' : '';
  return (
    <ActionButton
      label={`${verb} ${flow}${where}`}
      action={() =>
        bus.perform(isEverywhere ? `${action}Everywhere` : action, { flow }, () => done)
      }
    >
      {verb + where}
    </ActionButton>
  );
}
