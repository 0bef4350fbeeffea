import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { hostname } from 'node:os';
import { viewOf, type Nexus } from '../../bus/nexus';
import type { BusView } from '../../bus/view';
import { HttpError, type Params } from './http';
import { detailOf, payloadReader, type PayloadReader } from './letters/describe';
import { LetterCounts } from './letters/counts';
import { listLetters } from './letters/list';
import { Replayer } from './letters/replayer';
import { LetterSources } from './letters/sources';
import { figuresOf } from './live/figures';
import { Watcher } from './live/watcher';
import type { DashboardOptions } from './options';
import type { Actions, LetterFilter, LetterRef, Overview, Reads } from './protocol';

type Handlers<Requests extends Record<keyof Requests, { answer: unknown }>, Extra = void> = {
  [Name in keyof Requests]: (
    params: Params,
    extra: Extra,
  ) => Requests[Name]['answer'] | Promise<Requests[Name]['answer']>;
};

/** Logs an action, with the address that asked for it. */
type LogAction = (fields: object, message: string) => void;

const MAX_PAGE_SIZE = 100;

/** Answers the page's requests, once they are known to be authorized. */
export class Api {
  /** Another site cannot read it, and another process behind the same address has its own. */
  readonly #token = randomUUID();
  readonly #nexus: Nexus;
  readonly #bus: BusView;
  readonly #readOnly: boolean;
  readonly #readPayload: PayloadReader | undefined;
  readonly #sources: LetterSources;
  readonly #counts: LetterCounts;
  readonly #replayer: Replayer;
  #watcher: Watcher | undefined;

  constructor(nexus: Nexus, options: Omit<DashboardOptions, 'authorize'>) {
    this.#nexus = nexus;
    this.#bus = viewOf(nexus);
    this.#readOnly = options.readOnly ?? true;
    this.#readPayload = options.showPayloads ? payloadReader(options.redact ?? []) : undefined;
    this.#sources = new LetterSources(this.#bus);
    this.#counts = new LetterCounts(this.#bus);
    this.#replayer = new Replayer(this.#bus, this.#sources);
  }

  answer(name: string, params: Params, request: IncomingMessage): unknown {
    const { method, headers, socket } = request;
    if (method === 'GET' && Object.hasOwn(this.#reads, name))
      return this.#reads[name as keyof Reads](params);
    if (method !== 'POST' || !Object.hasOwn(this.#actions, name))
      throw new HttpError(404, 'The dashboard knows no such request. Reload the page.');
    if (this.#readOnly) throw new HttpError(403, 'This dashboard is read-only.');
    if (headers['x-pulsebus-token'] !== this.#token)
      throw new HttpError(403, 'Nothing was done: this is not the process that the page showed.');
    const { remoteAddress } = socket;
    return this.#actions[name as keyof Actions](params, (fields, message) =>
      this.#bus.log.warn({ action: name, ...fields, remoteAddress }, message),
    );
  }

  readonly #reads: Handlers<Reads> = {
    overview: () => this.#overview(),
    letters: (params) => {
      const limit = params.number('limit', 1, MAX_PAGE_SIZE);
      return listLetters(this.#sources, filterOf(params), limit, params.optional('cursor'));
    },
    letter: async (params) => {
      const letter = await this.#sources.find(refOf(params));
      if (letter) return detailOf(letter, this.#readPayload);
      throw new HttpError(
        404,
        'This dead letter is gone: it was replayed, or made room for newer.',
      );
    },
    chains: () => this.#watch().recent.chains(),
    chain: (params) => this.#watch().recent.chain(params.text('id')),
  };

  readonly #actions: Handlers<Actions, LogAction> = {
    pause: (params, log) => {
      const flow = this.#flowOf(params);
      this.#nexus.pause(flow);
      log({ flow }, 'A flow was paused from the dashboard');
      return {};
    },
    resume: (params, log) => {
      const flow = this.#flowOf(params);
      this.#nexus.resume(flow);
      log({ flow }, 'A flow was resumed from the dashboard');
      return {};
    },
    replay: async (params, log) => {
      const fields = await this.#replayer.replayOne(refOf(params));
      this.#counts.expire();
      if (fields) log(fields, 'A dead letter was replayed from the dashboard');
      return { replayed: fields ? 1 : 0 };
    },
    replayAll: (params, log) => {
      const filter = filterOf(params);
      const until = params.number('until', 0, Number.MAX_SAFE_INTEGER);
      // The text is left out, since an operator may have searched for a payload's value.
      const fields = { flow: filter.flow, reason: filter.reason, hasText: !!filter.text };
      return this.#replayer.replayAll(filter, until, {
        began: () => log(fields, 'A replay of dead letters was begun from the dashboard'),
        ended: ({ replayed, problem }) => {
          this.#counts.expire();
          log({ ...fields, replayed, problem }, 'A replay of dead letters has ended');
        },
      });
    },
  };

  #overview(): Overview {
    return {
      token: this.#token,
      process: `${hostname()}, process ${process.pid}`,
      time: Date.now(),
      readOnly: this.#readOnly,
      replay: this.#replayer.progress,
      ...figuresOf(this.#nexus, this.#watch(), this.#counts.take()),
    };
  }

  #watch(): Watcher {
    this.#watcher ??= new Watcher(this.#bus, () => (this.#watcher = undefined));
    this.#watcher.noteViewer();
    return this.#watcher;
  }

  #flowOf(params: Params): string {
    const flow = params.text('flow');
    if (this.#bus.plans.some(({ name }) => name === flow)) return flow;
    throw new HttpError(404, 'The bus has no such flow.');
  }
}

function filterOf(params: Params): LetterFilter {
  const [flow, reason, text] = ['flow', 'reason', 'text'].map((name) => params.optional(name));
  return { flow, reason, text };
}

function refOf(params: Params): LetterRef {
  return { storedFor: params.optional('storedFor'), id: params.text('id') };
}
