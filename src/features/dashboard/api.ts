import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { hostname } from 'node:os';
import { viewOf, type Nexus } from '../../bus/nexus';
import type { BusView } from '../../bus/view';
import { actionsOf, letterRefOf, type ActionHandlers, type Handlers } from './actions';
import { HttpError, type Params } from './http';
import { detailOf } from './letters/describe';
import { filterOf, Jobs, replayProgressOf } from './letters/jobs';
import { KeptLetters, whyMissing } from './letters/kept-letters';
import { groupsOf, pageOf, search, type Found } from './letters/list';
import { figuresOf } from './live/figures';
import { FleetSurvey, processNameOf } from './live/fleet-survey';
import { Watcher } from './live/watcher';
import type { DashboardOptions } from './options';
import { payloadReader, type PayloadReader } from './payloads';
import { listPending } from './pending';
import type { Actions, Overview, Reads } from './protocol';
import { listSagas, readSaga } from './sagas';

const MAX_PAGE_SIZE = 100;

/** Answers the page's requests, once they are known to be authorized. */
export class Api {
  /** Another site cannot read it, and another process behind the same address has its own. */
  readonly #token = randomUUID();
  readonly #nexus: Nexus;
  readonly #bus: BusView;
  readonly #readOnly: boolean;
  readonly #readPayload: PayloadReader | undefined;
  readonly #letters: KeptLetters;
  readonly #survey: FleetSurvey;
  readonly #jobs: Jobs;
  readonly #actions: ActionHandlers;
  #watcher: Watcher | undefined;

  constructor(nexus: Nexus, options: Omit<DashboardOptions, 'authorize'>) {
    this.#nexus = nexus;
    this.#bus = viewOf(nexus);
    this.#readOnly = options.readOnly ?? true;
    this.#readPayload = options.showPayloads ? payloadReader(options.redact ?? []) : undefined;
    const letters = (this.#letters = new KeptLetters(nexus));
    const survey = (this.#survey = new FleetSurvey(nexus));
    const jobs = (this.#jobs = new Jobs(this.#bus, letters));
    this.#actions = actionsOf({ nexus, letters, jobs, survey });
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
    letters: async (params) => {
      const limit = Math.floor(params.number('limit', 1, MAX_PAGE_SIZE));
      return pageOf(await this.#search(params, limit));
    },
    groups: async (params) => groupsOf(await this.#search(params)),
    letter: async (params) => {
      const ref = letterRefOf(params);
      const letter = await this.#letters.find(ref);
      if (letter) return detailOf(letter, this.#readPayload);
      throw new HttpError(404, whyMissing(ref));
    },
    chains: (params) => {
      const [text, flow, failed] = ['text', 'flow', 'failed'].map((name) => params.optional(name));
      return this.#watch().recent.chains({ text, flow, failed });
    },
    chain: (params) => this.#watch().recent.chain(params.text('id')),
    pending: (params) => listPending(this.#nexus, params),
    sagas: (params) => listSagas(this.#nexus, params),
    saga: (params) => readSaga(this.#nexus, params, this.#readPayload),
  };

  #search(params: Params, limit?: number): Promise<Found> {
    return search(this.#letters, filterOf(params), params.optional('cursor'), limit);
  }

  #overview(): Overview {
    const job = this.#jobs.latest;
    return {
      token: this.#token,
      process: processNameOf(hostname(), process.pid),
      time: Date.now(),
      readOnly: this.#readOnly,
      job,
      replay: job?.action === 'replay' ? replayProgressOf(job) : undefined,
      ...figuresOf(this.#nexus, this.#watch(), this.#survey),
    };
  }

  #watch(): Watcher {
    this.#watcher ??= new Watcher(this.#bus, () => (this.#watcher = undefined));
    this.#watcher.noteViewer();
    return this.#watcher;
  }
}
