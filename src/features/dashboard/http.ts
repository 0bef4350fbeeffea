import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { OWN_ANSWER_HEADER } from './protocol';

/** A request that is turned down, with words for whoever made it. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** The parameters in a request's address. It has no body, which a framework might have read. */
export class Params {
  readonly #all: URLSearchParams;

  constructor({ url = '' }: IncomingMessage) {
    this.#all = new URLSearchParams(/\?.*/s.exec(url)?.[0]);
  }

  optional(name: string): string | undefined {
    return this.#all.get(name) || undefined;
  }

  text(name: string): string {
    const value = this.optional(name);
    if (value === undefined) throw new HttpError(400, `The request lacks "${name}".`);
    return value;
  }

  /** One of `choices`, or nothing. */
  choice<Choice extends string>(name: string, choices: readonly Choice[]): Choice | undefined {
    const value = this.optional(name) as Choice | undefined;
    if (value === undefined || choices.includes(value)) return value;
    throw new HttpError(400, `"${name}" takes one of ${choices.join(', ')}.`);
  }

  number(name: string, min: number, max: number): number {
    const value = Number(this.text(name));
    if (value >= min && value <= max) return value;
    throw new HttpError(400, `"${name}" takes a number from ${min} to ${max}.`);
  }
}

/** Whether a browser made the request for a page of another origin. */
export function isCrossOrigin({ headers }: IncomingMessage): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  // Browsers send that header only over HTTPS and to loopback.
  const { origin, host = headers[':authority'] } = headers;
  return origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === host);
}

const HEADERS: OutgoingHttpHeaders = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
  [OWN_ANSWER_HEADER]: '1',
};

export function respond(
  response: ServerResponse,
  status: number,
  body: string,
  headers: OutgoingHttpHeaders,
): void {
  // The app's own middleware may have answered meanwhile, on a timeout for instance.
  if (response.headersSent) return;
  // The app's CORS settings are for its own API, and must not open this one to other sites.
  response.removeHeader('access-control-allow-origin');
  // A page that polls would keep its connection busy, and `server.close()` would wait for it.
  if (response.req.httpVersionMajor === 1) response.setHeader('connection', 'close');
  const length = { 'content-length': Buffer.byteLength(body) };
  response.writeHead(status, { ...HEADERS, ...headers, ...length }).end(body);
}

export function respondWithJson(response: ServerResponse, status: number, value: unknown): void {
  const headers = { 'content-type': 'application/json; charset=utf-8' };
  respond(response, status, JSON.stringify(value), headers);
}
