import { viewOf, type Nexus } from '../../bus/nexus';
import { logFieldsOf } from '../../pulse/pulse';
import { HttpError, type Params } from './http';
import { choiceOf, replayProgressOf, type Jobs } from './letters/jobs';
import type { KeptLetters } from './letters/kept-letters';
import type { FleetSurvey } from './live/fleet-survey';
import { pendingRefOf } from './pending';
import type { Actions, Job, LetterRef } from './protocol';

export type Handlers<Requests extends Record<keyof Requests, { answer: unknown }>, Extra = void> = {
  [Name in keyof Requests]: (
    params: Params,
    extra: Extra,
  ) => Requests[Name]['answer'] | Promise<Requests[Name]['answer']>;
};

/** Logs an action, with the address that asked for it. */
type LogAction = (fields: object, message: string) => void;

export type ActionHandlers = Handlers<Actions, LogAction>;

interface Parts {
  nexus: Nexus;
  letters: KeptLetters;
  jobs: Jobs;
  survey: FleetSurvey;
}

/** What the page can do to a bus. Whoever calls one has checked that the request may act. */
export function actionsOf(parts: Parts): ActionHandlers {
  const { nexus } = parts;
  const pauseHere = (verb: 'pause' | 'resume') => (params: Params, log: LogAction) => {
    const flow = params.text('flow');
    if (!viewOf(nexus).plans.some(({ name }) => name === flow))
      throw new HttpError(404, 'The bus has no such flow.');
    if (nexus.health().state === 'stopped')
      throw new HttpError(503, 'Nothing was done: the bus has stopped.');
    nexus[verb](flow);
    log({ flow }, `A flow was ${verb}d from the dashboard`);
    return {};
  };
  const pauseEverywhere = (verb: 'pause' | 'resume') => async (params: Params, log: LogAction) => {
    const flow = params.text('flow');
    await nexus[`${verb}Everywhere`](flow);
    parts.survey.notePaused(flow, verb === 'pause');
    log({ flow }, `A flow was ${verb}d everywhere from the dashboard`);
    return {};
  };
  const changePending =
    (verb: 'cancel' | 'runNow', done: string) => async (params: Params, log: LogAction) => {
      const ref = pendingRefOf(params);
      const count = await nexus.pending[verb](ref);
      parts.survey.expire();
      if (count > 0) log({ ...ref, count }, `A pulse was ${done} from the dashboard`);
      return { count };
    };
  return {
    pause: pauseHere('pause'),
    resume: pauseHere('resume'),
    pauseEverywhere: pauseEverywhere('pause'),
    resumeEverywhere: pauseEverywhere('resume'),
    cancel: changePending('cancel', 'cancelled'),
    runNow: changePending('runNow', 'made due'),
    replay: async (params, log) => ({ replayed: await changeOne(parts, 'replay', params, log) }),
    discard: async (params, log) => ({ discarded: await changeOne(parts, 'discard', params, log) }),
    replayAll: async (params, log) => {
      const job = await changeMany(parts, 'replay', params, log);
      return { ...replayProgressOf(job), job };
    },
    discardAll: async (params, log) => ({ job: await changeMany(parts, 'discard', params, log) }),
  };
}

export function letterRefOf(params: Params): LetterRef {
  return { storedFor: params.optional('storedFor'), id: params.text('id') };
}

async function changeOne(
  { nexus, letters, survey }: Parts,
  action: Job['action'],
  params: Params,
  log: LogAction,
): Promise<number> {
  const ref = letterRefOf(params);
  viewOf(nexus).checkOpen();
  const letter = await letters.find(ref);
  if (!letter) return 0;
  const count = await letters.change(action, new Map([[ref.storedFor, [ref.id]]]), false);
  survey.expire();
  const fields = { flow: letter.flow, ...logFieldsOf(letter.pulse) };
  if (count > 0) log(fields, `A dead letter was ${action}ed from the dashboard`);
  return count;
}

function changeMany(
  { jobs, survey }: Parts,
  action: Job['action'],
  params: Params,
  log: LogAction,
): Promise<Job> {
  const choice = choiceOf(params);
  const { flow, reason, group, text } = choice instanceof Map ? {} : choice.filter;
  // The text is left out, since an operator may have searched for a payload's value.
  const fields = { flow, reason, group, hasText: !!text };
  return jobs.begin(action, choice, {
    began: () => log(fields, `A ${action} of dead letters was begun from the dashboard`),
    ended: ({ count, problem }) => {
      survey.expire();
      log({ ...fields, [`${action}ed`]: count, problem }, `A ${action} of dead letters has ended`);
    },
  });
}
