import { Redis, type RedisOptions } from 'ioredis';
import { aName, anObject, checkValue, invalidOption, rule } from '../../../core/options';
import { isThenable } from '../../../core/promises';

/**
 * A `redis://` or `rediss://` URL, ioredis's options, or an ioredis client. A client lends only its
 * options: the transport neither uses nor closes it.
 */
export type RedisConnection = string | URL | (RedisOptions & { url?: string }) | Redis;

/** @internal */
export const OWNER = 'bullmqTransport';

const FORMS = 'a redis:// or rediss:// URL, options such as { host, port }, or an ioredis client';
const aPort = rule(
  'a whole number from 1 to 65535',
  (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= 65_535,
);

/** @internal Checks `connection`, and never prints a value that may hold a password. */
export function redisOptionsOf(connection: RedisConnection): RedisOptions {
  if (typeof connection === 'string' || isUrl(connection))
    return checked(parse('connection', String(connection), {}));
  // A promise has no fields, so it would pass as the options for a Redis on this machine.
  if (!anObject.accepts(connection) || isThenable(connection))
    refuseQuietly('connection', FORMS, connection);
  if ('duplicate' in connection) return checked(optionsOfClient(connection));
  const { url, ...options } = connection;
  return checked(url === undefined ? options : parse('connection.url', url, options));
}

/** @internal Throws `INVALID_OPTION`, with the type of `value` in place of the value. */
export function refuseQuietly(name: string, takes: string, value: unknown): never {
  const type = Array.isArray(value) ? 'array' : value === null ? 'null' : typeof value;
  throw invalidOption(
    OWNER,
    `"${name}" takes ${takes}, but got another value (${type}; not shown, as it may hold a password).`,
  );
}

/** @internal Where `options` lead, for messages. */
export function addressOf({ path, sentinels, name, host, port }: RedisOptions): string {
  if (sentinels) return `the sentinels of ${name}`;
  return path ?? `${host ?? 'localhost'}:${port ?? 6379}`;
}

/** @internal The server that `client` talks to. Through sentinels, that changes with a failover. */
export function serverOf({
  options,
  stream,
}: Redis): { address: string; port?: number } | undefined {
  const { path, sentinels, host = 'localhost', port } = options;
  if (!sentinels) return path ? { address: path } : { address: host, port };
  return stream?.remoteAddress
    ? { address: stream.remoteAddress, port: stream.remotePort }
    : undefined;
}

/** Duck-typed, since a URL from another realm fails `instanceof`. */
function isUrl(value: unknown): value is URL {
  return typeof (value as Partial<URL> | null | undefined)?.href === 'string';
}

function optionsOfClient(client: Redis): RedisOptions {
  if (client.isCluster) throw invalidOption(OWNER, '"connection" cannot be a Redis Cluster.');
  if (!('defineCommand' in client)) refuseQuietly('connection', FORMS, client);
  return { ...client.options };
}

function parse(name: string, url: string, options: RedisOptions): RedisOptions {
  try {
    if (/^rediss?:$/.test(new URL(url).protocol))
      return new Redis(url, { ...options, replyMapping: 'legacy', lazyConnect: true }).options;
  } catch {
    // The parser's error holds the URL.
  }
  return refuseQuietly(name, 'a redis:// or rediss:// URL, with its password percent-encoded', url);
}

function checked(options: RedisOptions): RedisOptions {
  const { host, port, keyPrefix } = options;
  if (host !== undefined && !(aName.accepts(host) && !/[/@]/.test(host)))
    refuseQuietly('connection.host', 'a host name or address, and no URL', host);
  if (port !== undefined) checkValue(OWNER, 'connection.port', port, aPort);
  if ('socket' in options)
    throw invalidOption(
      OWNER,
      '"connection.socket" is an option of node-redis. Give { host, port }.',
    );
  if (keyPrefix)
    throw invalidOption(OWNER, 'BullMQ cannot honour "connection.keyPrefix". Use "prefix".');
  return options;
}
