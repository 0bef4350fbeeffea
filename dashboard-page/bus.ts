import { useEffect, useRef, useState } from 'preact/hooks';
import type { Actions, Job, Overview } from '../src/features/dashboard/protocol';
import { flowsOf, type Flow } from './flows/status';
import { formatCount, formatTime, plural } from './format';
import { History } from './history';
import { act, read, type RequestError } from './server';
import { useLoad } from './use-load';

const POLL_MS = 1000;
/** A server that is silent for this long counts as lost. */
const PATIENCE_MS = 5000;

/** The bus as the views see it. */
export interface Bus {
  overview: Overview;
  flows: Flow[];
  history: History;
  /** Whether the latest request for the overview failed, so that its figures are old. */
  isStale: boolean;
  /** Whether this page may act, and the bus can be acted on. */
  canAct: boolean;
  /** Changes when the lists may have changed: after an action, or with another process or state. */
  version: string;
  /** Does an action, and says how it went: on success, in the words that `describe` gives. */
  perform<Name extends keyof Actions>(
    name: Name,
    params: Actions[Name]['params'],
    describe: (answer: Actions[Name]['answer']) => string | Job,
  ): Promise<void>;
}

export interface Notice {
  text: string;
  tone?: 'bad' | 'warn';
  /** Whether it is about something that has not ended. */
  isBusy?: boolean;
}

/** `bus` is there from the first answer on. `trouble` says why the latest request got none. */
export function useBus(notify: (notice: Notice) => void): { bus?: Bus; trouble?: Error } {
  const [history] = useState(() => new History());
  const [actions, setActions] = useState(0);
  const { value: overview, error: trouble } = useLoad(
    'overview',
    async (signal) => {
      const overview = await read('overview', {}, signal, PATIENCE_MS);
      history.add(overview);
      return overview;
    },
    { version: actions, againMs: () => POLL_MS },
  );
  const follow = useJobNotices(overview, notify);
  if (!overview) return { trouble };

  const { token, state, readOnly, job } = overview;
  const perform: Bus['perform'] = async (name, params, describe) => {
    notify({ text: 'Waiting for the server’s answer…', isBusy: true });
    await act(name, params, token).then(
      (answer) => {
        const outcome = describe(answer);
        if (typeof outcome === 'string') notify({ text: outcome });
        else follow(token, outcome);
      },
      ({ message, isUncertain }: RequestError) =>
        notify(
          isUncertain
            ? {
                text: `It is unknown whether that was done: check before you repeat it. ${message}`,
                tone: 'warn',
              }
            : { text: message, tone: 'bad' },
        ),
    );
    setActions((count) => count + 1);
  };
  const isStale = trouble !== undefined;
  const version = [
    actions,
    token,
    state,
    isStale,
    job?.isDone && job.id,
    !!overview.fleetProblem,
  ].join();
  const canAct = !readOnly && state !== 'stopped';
  const flows = flowsOf(overview, isStale);
  return { bus: { overview, flows, history, isStale, canAct, version, perform }, trouble };
}

export function staleTextOf({ overview }: Bus): string {
  return `These figures are from ${formatTime(overview.time)}.`;
}

/** Gives the function that reports on a job until it has ended. */
function useJobNotices(
  overview: Overview | undefined,
  notify: (notice: Notice) => void,
): (token: string, job: Job) => void {
  const followed = useRef<{ token: string; id: number } | undefined>(undefined);
  const follow = (token: string, job: Job): void => {
    followed.current = job.isDone ? undefined : { token, id: job.id };
    notify(noticeOf(job));
  };
  useEffect(() => {
    if (!followed.current || !overview) return;
    const { token, id } = followed.current;
    const { job } = overview;
    if (token === overview.token && job?.id === id) return follow(token, job);
    if (token === overview.token && (job?.id ?? 0) < id) return;
    followed.current = undefined;
    notify({
      text: 'It is unknown how that ended. The log of its process has the count.',
      tone: 'warn',
    });
  }, [overview]);
  return follow;
}

function noticeOf({ action, count, total, isDone, problem }: Job): Notice {
  const verb = action === 'replay' ? 'Replay' : 'Discard';
  if (!isDone) {
    const progress =
      total === undefined
        ? 'finding the letters'
        : `${formatCount(count)} of ${formatCount(total)}`;
    return { text: `${verb}ing: ${progress}…`, isBusy: true };
  }
  const done = `${verb}ed ${plural(count, 'dead letter')}`;
  if (problem) return { text: `${done}, and stopped: ${problem}`, tone: 'bad' };
  if (count === total) return { text: `${done}.` };
  const others =
    action === 'replay'
      ? 'had gone, or are commands of a saga, which are replayed one by one'
      : 'had gone';
  return { text: `${done} of ${formatCount(total)}. The others ${others}.`, tone: 'warn' };
}
