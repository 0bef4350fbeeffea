import {
  OWN_ANSWER_HEADER,
  type Actions,
  type Failure,
  type Reads,
} from '../src/features/dashboard/protocol';

const TIMEOUT_MS = 15_000;
const REFUSALS = [401, 403, 407, 429];

/** A request that did not get the answer it asked for. */
export class RequestError extends Error {
  constructor(
    readonly kind: 'lost' | 'refused' | 'foreign' | 'failed',
    message: string,
    /** Whether an action may have taken effect all the same. */
    readonly isUncertain: boolean,
  ) {
    super(message);
  }
}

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
  // A redirect to a sign-in page on another site would fail as a lost server does.
  const response = await fetch(url, { ...init, redirect: 'manual' }).catch(throwLost);
  if (!response.headers.has(OWN_ANSWER_HEADER)) throw foreignAnswerOf(response);
  const body: unknown = await response.json().catch(throwLost);
  if (response.ok) return body as Answer;
  const { error, isUncertain = false } = body as Failure;
  throw new RequestError(response.status === 403 ? 'refused' : 'failed', error, isUncertain);
}

function throwLost(): never {
  throw new RequestError('lost', 'The server does not answer.', true);
}

function foreignAnswerOf({ type, status }: Response): RequestError {
  const advice = 'You may have to sign in again.';
  if (type === 'opaqueredirect')
    return new RequestError('refused', `The request was redirected. ${advice}`, false);
  if (REFUSALS.includes(status))
    return new RequestError('refused', `The request was refused (${status}). ${advice}`, false);
  if (status >= 502)
    return new RequestError('lost', `A proxy answered in its place (${status}).`, true);
  return new RequestError(
    'foreign',
    `The answer (${status}) is not the dashboard’s. ${advice}`,
    true,
  );
}
