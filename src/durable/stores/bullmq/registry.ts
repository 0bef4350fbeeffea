// The keys that the services of one prefix share. No queue's name has an "@".
import { QUEUE_FUNCTIONS } from './internals';
import { RUN_WHEN_FULL, script } from './script';

/** Followed by a type's stored name: the set of the queues that subscribe to it. */
export const SUBSCRIBERS = '@subscribers:';

/** A flow, as the hash `@flows` has it under its queue's name. */
export interface FlowRecord {
  /** The types that its `Flow.of` names. */
  readonly handles: readonly string[];
  readonly subscribesTo: readonly string[];
}

const FUNCTIONS = `${RUN_WHEN_FULL}${QUEUE_FUNCTIONS}
local root = KEYS[1]
local function subscriptionsOf(name)
  return cjson.decode(call('HGET', root .. '@flows', name) or '{}').subscribesTo or {}
end
local function unsubscribe(name)
  for _, type in ipairs(subscriptionsOf(name)) do call('SREM', root .. '${SUBSCRIBERS}' .. type, name) end
end
`;

/** Arguments: 1 to replace earlier subscriptions or 0 to add to them, then each name and its record. */
export const registerFlows = script<null>(
  'register',
  `${FUNCTIONS}
for index = 2, #ARGV, 2 do
  local name, record, types = ARGV[index], cjson.decode(ARGV[index + 1]), {}
  if ARGV[1] == '1' then unsubscribe(name) end
  for _, type in ipairs(ARGV[1] == '1' and {} or subscriptionsOf(name)) do types[type] = true end
  for _, type in ipairs(record.subscribesTo) do types[type] = true end
  record.subscribesTo = {}
  for type in pairs(types) do
    call('SADD', root .. '${SUBSCRIBERS}' .. type, name)
    table.insert(record.subscribesTo, type)
  end
  call('HSET', root .. '@flows', name, cjson.encode(record))
end`,
);

/** Arguments: the name, and 1 to discard. Gives the size of a backlog that made it refuse, or 0. */
export const unregisterFlow = script<number>(
  'unregister',
  `${FUNCTIONS}
local backlog = backlogOf(root .. ARGV[1] .. ':')
if backlog > 0 and ARGV[2] ~= '1' then return backlog end
unsubscribe(ARGV[1])
call('HDEL', root .. '@flows', ARGV[1])
call('DEL', root .. '@consumers:' .. ARGV[1], root .. ARGV[1] .. ':retries')
return 0`,
);

/** Arguments: a bus's id, for how many milliseconds it counts as a consumer (0 to leave), then names. */
export const announceConsumer = script<null>(
  'announce',
  `${RUN_WHEN_FULL}local now = call('TIME')[1] * 1000
for index = 3, #ARGV do
  local key = KEYS[1] .. '@consumers:' .. ARGV[index]
  call('ZADD', key, now + ARGV[2], ARGV[1])
  call('ZREMRANGEBYSCORE', key, '-inf', now)
  if ARGV[2] ~= '0' then call('PEXPIRE', key, ARGV[2]) end
end`,
);

/**
 * Argument: the root, escaped for a pattern. Lists the flows of every service. Release 0.1 registered
 * none, so each call also takes one step of a scan for its queues, until that is done.
 */
export const listFlows = script<
  [name: string, record: string, consumers: number, backlog: number][]
>(
  'list',
  `${FUNCTIONS}
local cursor = call('GET', root .. '@scan') or '0'
if cursor ~= 'done' then pcall(function()
  local next, names = findQueues(root, ARGV[1], cursor)
  for _, name in ipairs(names) do
    if holdsPulses(root .. name .. ':') then call('HSETNX', root .. '@flows', name, '{}') end
  end
  call('SET', root .. '@scan', next == '0' and 'done' or next, 'EX', 86400)
end) end
local flows, all, now = {}, call('HGETALL', root .. '@flows'), call('TIME')[1] * 1000
for index = 1, #all, 2 do
  local name = all[index]
  local consumers = call('ZCOUNT', root .. '@consumers:' .. name, now + 1, '+inf')
  local isCounted, backlog = pcall(backlogOf, root .. name .. ':')
  flows[#flows + 1] = { name, all[index + 1], consumers, isCounted and backlog or 0 }
end
return flows`,
);
