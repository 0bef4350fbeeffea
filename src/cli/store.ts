// How a command reaches a store. It needs none of the app's code, and changes no schema.
import type { Transport, TransportSession } from '../bus/contracts/transport';
import { withManagingSession } from '../durable/engine/managing-session';
import type { Options, Values } from './command';

const URL_FORMS = 'postgres://…, redis://… or sqlite:FILE';

/** The options of every command that calls `withSession`. */
export const STORE_OPTIONS: Options = {
  url: { value: 'URL', help: `${URL_FORMS}. Default: PULSEBUS_URL.`, isOnce: true },
  schema: { value: 'NAME', help: "The PostgreSQL transport's schema. Default: pulsebus." },
  prefix: { value: 'TEXT', help: "The Redis transport's prefix. Default: pulsebus." },
  'timeout-ms': { value: 'MS', help: 'How long each request may take. Default: 5000.' },
};

export const JSON_OPTION: Options = { json: { help: 'Prints JSON.' } };

/** Opens a session that no process learns of, and closes it after `work`. */
export async function withSession<T>(
  values: Values,
  work: (session: TransportSession) => Promise<T>,
): Promise<T> {
  return withManagingSession(transportOf(values), work);
}

/** Loads only the store that the URL names, since each needs packages of its own. */
export function transportOf(values: Values): Transport {
  const { url = process.env.PULSEBUS_URL, schema, prefix } = values;
  if (!url) throw new Error(`Give --url, or set PULSEBUS_URL, to ${URL_FORMS}.`);
  const scheme = /^(postgres(?=(ql)?:\/\/)|redis(?=s?:\/\/)|sqlite(?=:.))/.exec(url)?.[0];
  if (!scheme) throw new Error(`The URL must be ${URL_FORMS}.`);
  if (schema !== undefined && scheme !== 'postgres') throw new Error('--schema is for PostgreSQL.');
  if (prefix !== undefined && scheme !== 'redis') throw new Error('--prefix is for Redis.');
  const common = { consume: false, sendTimeoutMs: wholeNumberOf(values, 'timeout-ms') };
  if (scheme === 'sqlite') {
    const sqlite = require('../durable/stores/sqlite') as typeof import('../durable/stores/sqlite');
    const file = url.replace(/^sqlite:(\/\/)?/, '');
    return sqlite.sqliteTransport({ ...common, file, migrate: false });
  }
  // A part of such a password would be taken for the host or the database, and shown in an error.
  if (/^\w+:\/\/[^/?#@]*:[^/?#@]*[/?#][^=]*@/.test(url))
    throw new Error("The URL's password has a /, ? or #. Percent-encode it.");
  if (scheme === 'redis') {
    const redis = require('../durable/stores/bullmq') as typeof import('../durable/stores/bullmq');
    return redis.bullmqTransport({ ...common, connection: url, prefix });
  }
  const postgres =
    require('../durable/stores/postgres') as typeof import('../durable/stores/postgres');
  return postgres.postgresTransport({ ...common, connection: url, schema, migrate: false });
}

export function wholeNumberOf(values: Values, name: string): number | undefined {
  const text = values[name];
  if (text === undefined || /^[1-9]\d{0,8}$/.test(text)) return text === undefined ? text : +text;
  throw new Error(`--${name} takes a whole number from 1, but got ${JSON.stringify(text)}.`);
}
