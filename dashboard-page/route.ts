import { useEffect, useState } from 'preact/hooks';

export type View = 'flows' | 'dead-letters' | 'pulses';

/** What the page shows. It lives in the address's fragment, so that a link can be passed on. */
export interface Route {
  view: View;
  params: Partial<Record<string, string>>;
}

export function linkTo(view: View, params: Route['params'] = {}): string {
  const given = Object.entries(params).filter((entry): entry is [string, string] => !!entry[1]);
  return given.length > 0 ? `#${view}?${new URLSearchParams(given).toString()}` : `#${view}`;
}

export function goTo(view: View, params?: Route['params']): void {
  location.hash = linkTo(view, params);
}

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = (): void => setHash(location.hash);
    addEventListener('hashchange', update);
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  const [name, query] = hash.slice(1).split('?');
  const view = name === 'dead-letters' || name === 'pulses' ? name : 'flows';
  return { view, params: Object.fromEntries(new URLSearchParams(query)) };
}
