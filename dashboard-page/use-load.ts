import { useEffect, useState } from 'preact/hooks';

export interface Loaded<T> {
  /** The last that loaded, also if a later try has failed. */
  value?: T;
  error?: string;
}

/** Loads a value whenever `inputs` change, and again `everyMs` after each answer if that is given. */
export function useLoad<T>(
  load: (signal: AbortSignal) => Promise<T>,
  inputs: readonly unknown[],
  everyMs?: number,
): Loaded<T> {
  const [loaded, setLoaded] = useState<Loaded<T>>({});
  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    let timer: number | undefined;
    async function run(): Promise<void> {
      const outcome = await load(signal).then(
        (value) => ({ value, error: undefined }),
        ({ message }: Error) => ({ error: message }),
      );
      if (signal.aborted) return;
      setLoaded((last) => ({ ...last, ...outcome }));
      if (everyMs !== undefined) timer = setTimeout(() => void run(), everyMs);
    }
    void run();
    return () => {
      controller.abort();
      clearTimeout(timer);
    };
  }, inputs);
  return loaded;
}
