import type { Actions, Reads } from '../src/features/dashboard/protocol';

const TIMEOUT_MS = 15_000;

export function read<Name extends keyof Reads>(
  name: Name,
  params: Reads[Name]['params'],
  signal: AbortSignal,
  timeoutMs = TIMEOUT_MS,
): Promise<Reads[Name]['answer']> {
  return request(name, params, {
    signal: AbortSignal.any([signal, AbortSignal.timeout(timeoutMs)]),
  });
}

export function act<Name extends keyof Actions>(
  name: Name,
  params: Actions[Name]['params'],
  token: string,
): Promise<Actions[Name]['answer']> {
  const headers = { 'x-pulsebus-token': token };
  return request(name, params, {
    method: 'POST',
    headers,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
}

/** Asks the page's own address, and keeps its query, which `authorize` may read. */
async function request<Answer>(name: string, params: object, init: RequestInit): Promise<Answer> {
  const url = new URL(location.origin + location.pathname + location.search);
  for (const [key, value] of Object.entries({ ...params, pulsebus: name }))
    url.searchParams.set(key, String(value ?? ''));
  const response = await fetch(url, init).catch(() => {
    throw new Error('The server does not answer.');
  });
  const body = (await response.json().catch(() => undefined)) as { error?: unknown } | undefined;
  if (response.ok && body) return body as Answer;
  if (typeof body?.error === 'string') throw new Error(body.error);
  throw new Error(`Something else answered (${response.status}). You may have to sign in again.`);
}
