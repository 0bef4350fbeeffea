import type { Redis } from 'ioredis';

/**
 * Lua that changes nothing. A full Redis refuses a script whose first write could take memory, and
 * lets any other run to its end, so this begins each script that works a backlog off.
 */
export const RUN_WHEN_FULL = `redis.call('DEL', KEYS[1] .. ':none')\n`;

/** Runs a Lua script. `key` is its `KEYS[1]`, which begins the names of the keys that it uses. */
export type Script<Result> = (
  client: Redis,
  key: string,
  args?: readonly (string | number)[],
) => Promise<Result>;

type Command<Result> = (key: string, args: readonly unknown[]) => Promise<Result>;

export function script<Result>(name: string, lua: string): Script<Result> {
  const command = `pulsebus_${name}`;
  return (client, key, args = []) => {
    if (!(command in client))
      client.defineCommand(command, { numberOfKeys: 1, lua: `local call = redis.call\n${lua}` });
    return (client as unknown as Record<string, Command<Result>>)[command]!(key, args);
  };
}
