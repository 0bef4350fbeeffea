import { useState } from 'preact/hooks';
import type { LetterFilter, LetterPage } from '../../src/features/dashboard/protocol';
import { read } from '../server';
import { useLoad } from '../use-load';

export const PAGE_SIZE = 50;

export interface Letters {
  /** Absent while it loads. */
  page?: LetterPage;
  error?: string;
  /** How many letters a long search has looked at so far. */
  examined: number;
  /** The time of the newest letter that matches, as of when the first page was loaded. */
  newest?: number;
  /** From 0. */
  pageNumber: number;
  previous?: () => void;
  next?: () => void;
}

/** The page of letters that the user is on. It loads again when `version` changes. */
export function useLetters(filter: LetterFilter, version: string): Letters {
  const key = JSON.stringify(filter);
  const [place, setPlace] = useState({ key, cursors: [] as string[], newest: 0 });
  const { cursors } = place.key === key ? place : { cursors: [] };
  const [examined, setExamined] = useState(0);
  const wanted = JSON.stringify([key, cursors]);

  const { value, error } = useLoad(
    async (signal) => {
      const page: LetterPage = { letters: [], examined: 0, next: cursors.at(-1) };
      // The server searches for only a moment in each request.
      do {
        setExamined(page.examined);
        const params = { ...filter, cursor: page.next, limit: PAGE_SIZE - page.letters.length };
        const part = await read('letters', params, signal);
        page.letters.push(...part.letters);
        page.examined += part.examined;
        page.next = part.next;
        page.problem ??= part.problem;
      } while (page.next && page.letters.length < PAGE_SIZE);
      return { wanted, page };
    },
    [wanted, version],
  );

  const page = value?.wanted === wanted ? value.page : undefined;
  const newest = cursors.length > 0 ? place.newest : page?.letters[0]?.time;
  const moveTo = (cursors: string[]) => () => setPlace({ key, cursors, newest: newest ?? 0 });
  return {
    page,
    error,
    examined,
    newest,
    pageNumber: cursors.length,
    previous: cursors.length > 0 ? moveTo(cursors.slice(0, -1)) : undefined,
    next: page?.next ? moveTo([...cursors, page.next]) : undefined,
  };
}
