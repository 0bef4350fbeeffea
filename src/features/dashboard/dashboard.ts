import type { IncomingMessage, ServerResponse } from 'node:http';
import { Nexus, viewOf } from '../../bus/nexus';
import { messageOf } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { checkOptions, checkValue, rule } from '../../core/options';
import { Api } from './api';
import { HttpError, isCrossOrigin, Params, respond, respondWithJson } from './http';
import { optionRules, type DashboardOptions } from './options';
import { loadPage } from './page';
import type { Failure } from './protocol';

/** Answers every request that it is given, whatever the path. It never throws. */
export type DashboardHandler<Request extends IncomingMessage = IncomingMessage> = (
  request: Request,
  response: ServerResponse,
) => void;

const aNexus = rule('the Nexus, as the container gives it', (value) => value instanceof Nexus);

/**
 * A live page of a bus's flows, pulses, sagas and processes, as a request handler.
 *
 * @example
 * app.use('/bus', dashboard(nexus, { authorize: (request) => isOperator(request) }));
 */
export function dashboard<Request extends IncomingMessage = IncomingMessage>(
  nexus: Nexus,
  options: DashboardOptions<Request>,
): DashboardHandler<Request> {
  checkValue('dashboard', 'nexus', nexus, aNexus);
  checkOptions('dashboard', (options ?? {}) as DashboardOptions, optionRules);
  const { log } = viewOf(nexus);
  const api = new Api(nexus, options);

  async function isAuthorized(request: Request): Promise<boolean> {
    try {
      return (await options.authorize(request)) === true;
    } catch (err) {
      log.error({ err }, 'The "authorize" of the dashboard failed, so the request was refused');
      return false;
    }
  }

  async function serve(request: Request, response: ServerResponse): Promise<void> {
    if (!(await isAuthorized(request))) throw new HttpError(403, 'You may not use this dashboard.');
    // The page and its data share one address, so the handler need not know where it is mounted.
    const params = new Params(request);
    const name = params.optional('pulsebus');
    if (name === undefined) return servePage(request, response);
    if (isCrossOrigin(request)) {
      const advice = 'If a proxy is in between, have it pass on the Host header.';
      throw new HttpError(403, `The request came from another site. ${advice}`);
    }
    respondWithJson(response, 200, await api.answer(name, params, request));
  }

  function fail(response: ServerResponse, err: unknown): void {
    const [status, failure] = failureOf(err);
    if (status === 500) log.error({ err }, 'The dashboard could not answer a request');
    respondWithJson(response, status, failure);
  }

  return (request, response) =>
    void serve(request, response).catch((error: unknown) => fail(response, error));
}

function servePage({ method }: IncomingMessage, response: ServerResponse): void {
  if (method !== 'GET' && method !== 'HEAD') throw new HttpError(405, 'The page takes a GET.');
  const { html, contentSecurityPolicy } = loadPage();
  respond(response, 200, html, {
    'content-type': 'text/html; charset=utf-8',
    'content-security-policy': contentSecurityPolicy,
  });
}

function failureOf(err: unknown): [status: number, failure: Failure] {
  const error = messageOf(err);
  if (err instanceof HttpError) return [err.status, { error }];
  if (!(err instanceof PulseBusError)) return [500, { error, isUncertain: true }];
  if (err.code === 'INVALID_FLOW') return [404, { error }];
  if (err.code === 'INVALID_OPTION') return [400, { error }];
  // A transport that did not answer may still have done what it was asked.
  return [503, { error, isUncertain: err.code !== 'BUS_CLOSED' }];
}
