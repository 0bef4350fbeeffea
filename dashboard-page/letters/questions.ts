import type { LetterFilter, LetterRow } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { formatTime, plural } from '../format';
import type { Question } from '../ui/dialogs';

export function askToReplay(bus: Bus, letter: LetterRow, then: () => void): Question {
  const { ref, pulseType, flow } = letter;
  return {
    title: 'Replay this dead letter?',
    text: `${pulseType} goes ${flow ? `to ${flow}` : 'on the bus'} again, with its attempts counted afresh.`,
    verb: 'Replay',
    action: () =>
      bus
        .perform('replay', ref, ({ replayed }) =>
          replayed > 0 ? `Replayed ${pulseType}.` : 'That dead letter was gone already.',
        )
        .then(then),
  };
}

export function askToReplayAll(
  bus: Bus,
  filter: LetterFilter,
  until: number,
  then: () => void,
): Question {
  const { flow, reason, text } = filter;
  const which = [
    flow ? `of ${flow}` : 'of every flow',
    reason && `with the reason “${reason}”`,
    text && `that matches “${text}”`,
  ];
  return {
    title: 'Replay all that match?',
    text: `Each dead letter ${which.filter(Boolean).join(' ')} goes to its flow again: those of every page, up to ${formatTime(until)}.`,
    verb: 'Replay all',
    action: () =>
      bus
        .perform('replayAll', { ...filter, until }, ({ replayed, isDone, problem }) => {
          if (!isDone) return 'The replay has begun.';
          return `Replayed ${plural(replayed, 'dead letter')}${problem ? ', and then failed' : ''}.`;
        })
        .then(then),
  };
}
