import { useState } from 'preact/hooks';
import type { Actions, Overview } from '../src/features/dashboard/protocol';
import { History } from './history';
import { act, read } from './server';
import { useLoad } from './use-load';

const POLL_MS = 1000;
/** A server that is silent for this long counts as lost. */
const PATIENCE_MS = 5000;

/** The bus as the views see it. */
export interface Bus {
  overview: Overview;
  history: History;
  /** Does an action, and says how it went: on success, in the words that `describe` gives. */
  perform<Name extends keyof Actions>(
    name: Name,
    params: Actions[Name]['params'],
    describe: (answer: Actions[Name]['answer']) => string,
  ): Promise<void>;
}

export interface Notice {
  text: string;
  isError?: boolean;
}

/** `bus` is there from the first answer on. `lost` says why the latest request got none. */
export function useBus(notify: (notice: Notice) => void): { bus?: Bus; lost?: string } {
  const [history] = useState(() => new History());
  const [actions, setActions] = useState(0);
  const { value: overview, error: lost } = useLoad(
    async (signal) => {
      const overview = await read('overview', {}, signal, PATIENCE_MS);
      history.add(overview);
      return overview;
    },
    [actions],
    POLL_MS,
  );
  if (!overview) return { lost };

  const perform: Bus['perform'] = async (name, params, describe) => {
    await act(name, params, overview.token).then(
      (answer) => notify({ text: describe(answer) }),
      ({ message }: Error) => notify({ text: message, isError: true }),
    );
    setActions((count) => count + 1);
  };
  return { bus: { overview, history, perform }, lost };
}
