import { useLayoutEffect, useState } from 'preact/hooks';

const VIEWS = ['flows', 'dead-letters', 'pending', 'sagas', 'pulses', 'fleet'] as const;

export type View = (typeof VIEWS)[number];
export type Params = Partial<Record<string, string>>;

/** What the page shows. It lives in the address's fragment, so that a link can be passed on. */
export interface Route {
  view: View;
  params: Params;
}

/** A new filter begins on the first page. */
const FIRST_PAGE = { after: undefined, page: undefined };

export function linkTo(view: View, params: Params = {}): string {
  const given = Object.entries(params).filter((entry): entry is [string, string] => !!entry[1]);
  return given.length > 0 ? `#${view}?${new URLSearchParams(given).toString()}` : `#${view}`;
}

/** The address of the present view, with some parameters changed. */
export function linkWith(change: Params): string {
  const { view, params } = currentRoute();
  return linkTo(view, { ...params, ...change });
}

/** The page is drawn again before the next event, so no click can reach what the old address showed. */
export function amend(change: Params, how: 'pushState' | 'replaceState' = 'pushState'): void {
  history[how](null, '', linkWith(change));
  dispatchEvent(new Event('hashchange'));
}

export function filterBy(change: Params): void {
  amend({ ...change, ...FIRST_PAGE });
}

export function useRoute(): Route {
  const [, setHash] = useState(location.hash);
  useLayoutEffect(() => {
    const update = (): void => setHash(location.hash);
    addEventListener('hashchange', update);
    return () => removeEventListener('hashchange', update);
  }, []);
  return currentRoute();
}

function currentRoute(): Route {
  const [name, query] = location.hash.slice(1).split('?');
  const view = VIEWS.find((one) => one === name) ?? 'flows';
  return { view, params: Object.fromEntries(new URLSearchParams(query)) };
}
