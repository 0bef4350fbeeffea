import type { Redis } from 'ioredis';

/**
 * Lua that changes nothing. A full Redis refuses a script whose first write could take memory, and
 * lets any other run to its end, so this begins every script but the one that adds pulses.
 */
export const RUN_WHEN_FULL = `call('DEL', root .. ':none')\n`;

/** The most rows that one script looks at, so that none holds Redis for long. */
export const STEP = 1000;

/** Every script has `root`, which begins each key, and `now`, which is Redis's own time. */
const PRELUDE = `local call, root, STEP = redis.call, KEYS[1], ${STEP}
local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function whole(number) return string.format('%d', number) end
`;

export type Argument = string | number;

export type Script<Result> = (
  client: Redis,
  root: string,
  args: readonly Argument[],
) => Promise<Result>;

export function script<Result>(name: string, lua: string): Script<Result> {
  type Command = (root: string, args: readonly Argument[]) => Promise<Result>;
  const command = `pulsebus_${name}`;
  return (client, root, args) => {
    if (!(command in client))
      client.defineCommand(command, { numberOfKeys: 1, lua: PRELUDE + lua });
    return (client as unknown as Record<string, Command>)[command]!(root, args);
  };
}
