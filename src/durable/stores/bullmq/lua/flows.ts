// The keys that the services of one prefix share. No queue's name has an "@", so none can clash.
import { JOB_FUNCTIONS } from './jobs';
import { RUN_WHEN_FULL, script } from './script';

/** How long a bus counts as a consumer after it was last heard from. */
const PRESENCE_MS = 20_000;

/**
 * `@subscribers:<type>` alone decides who gets a pulse. `@flows` lists each flow's types for release
 * 0.2, and `@subscriptions:<queue>` has their revisions.
 *
 * As it starts, release 0.2 ends the subscriptions in the list `subscribesTo`. So while a later release
 * consumes the flow, that list is written as an object. The Lua of 0.2 finds nothing in it to end, and
 * its JavaScript, which only warns, reads it as before.
 */
const FUNCTIONS = `${RUN_WHEN_FULL}${JOB_FUNCTIONS}
local function recordOf(name) return cjson.decode(call('HGET', root .. '@flows', name) or '{}') end

-- Gives each type's revision and key field. One that only release 0.2 has registered has revision 0.
local function subscriptionsOf(name, record)
  local found, own = {}, call('HGETALL', root .. '@subscriptions:' .. name)
  for _, type in pairs(record.subscribesTo or {}) do found[type] = '0 ' end
  for at = 1, #own, 2 do found[own[at]] = own[at + 1] end
  for type in pairs(found) do
    if call('SISMEMBER', root .. '@subscribers:' .. type, name) == 0 then found[type] = nil end
  end
  return found
end

-- The ids of later releases' buses begin with an "@".
local function consumersOf(name)
  local older, all = 0, call('ZRANGEBYSCORE', root .. '@consumers:' .. name, now + 1, '+inf')
  for _, id in ipairs(all) do if string.sub(id, 1, 1) ~= '@' then older = older + 1 end end
  return older, #all - older
end

local function saveRecord(name, record)
  local types, _, newer = {}, consumersOf(name)
  for type in pairs(subscriptionsOf(name, record)) do types[newer > 0 and type or #types + 1] = type end
  record.subscribesTo = types
  call('HSET', root .. '@flows', name, cjson.encode(record))
end

local function subscribe(name, type, keyField)
  call('SADD', root .. '@subscribers:' .. type, name)
  call('HSET', root .. '@subscriptions:' .. name, type, whole(time[1] * 1e6 + time[2]) .. ' ' .. keyField)
end
local function unsubscribe(name, type)
  call('SREM', root .. '@subscribers:' .. type, name)
  call('HDEL', root .. '@subscriptions:' .. name, type)
end

-- Counts the bus as a consumer of these queues for so long, or with 0 as gone.
local function announce(bus, names, forMs)
  for name in string.gmatch(names, '%S+') do
    local key, record = root .. '@consumers:' .. name, recordOf(name)
    call('ZADD', key, now + forMs, '@' .. bus)
    call('ZREMRANGEBYSCORE', key, '-inf', now)
    if forMs > 0 then call('PEXPIRE', key, forMs) end
    if record.subscribesTo and (forMs == 0 or record.subscribesTo[1]) then saveRecord(name, record) end
  end
end

-- Notes on each queue which others lead to it, so that adding a job need not look for them.
local function setRenamedTo(name, to)
  local meta = root .. name .. ':meta'
  local function editFormerNames(owner, added)
    local key, names = root .. owner .. ':meta', { added }
    for other in string.gmatch(call('HGET', key, '@formerNames') or '', '%S+') do
      if other ~= name then names[#names + 1] = other end
    end
    if names[1] then call('HSET', key, '@formerNames', table.concat(names, ' ')) else call('HDEL', key, '@formerNames') end
  end
  local before = call('HGET', meta, '@renamedTo')
  if before then editFormerNames(before) end
  if to then editFormerNames(to, name) end
  if to then call('HSET', meta, '@renamedTo', to) else call('HDEL', meta, '@renamedTo') end
end
`;

/** Arguments: the bus, the queues that it consumes, and the JSON of the registrations. */
export const registerFlows = script<null>(
  'register',
  `${FUNCTIONS}
announce(ARGV[1], ARGV[2], ${PRESENCE_MS})
for _, flow in ipairs(cjson.decode(ARGV[3])) do
  local record = recordOf(flow.queue)
  for _, type in ipairs(flow.subscribesTo) do subscribe(flow.queue, type, flow.keyField) end
  record.handles = flow.handles
  saveRecord(flow.queue, record)
  -- Dashboards find a queue by this key.
  call('HSETNX', root .. flow.queue .. ':meta', 'opts.maxLenEvents', '10000')
end`,
);

/** Arguments: the bus, and the queues that it has consumed. */
export const leaveFlows = script<null>('leave', `${FUNCTIONS}announce(ARGV[1], ARGV[2], 0)`);

/** Arguments: the queue, then each type and its revision. */
export const endSubscriptions = script<null>(
  'unsubscribe',
  `${FUNCTIONS}
local name, record = ARGV[1], recordOf(ARGV[1])
local subscriptions = subscriptionsOf(name, record)
for at = 2, #ARGV, 2 do
  if string.match(subscriptions[ARGV[at]] or '', '^%d+') == ARGV[at + 1] then unsubscribe(name, ARGV[at]) end
end
if record.subscribesTo then saveRecord(name, record) end`,
);

export type ListedFlow = [
  queue: string,
  renamedTo: string | null,
  olderConsumers: number,
  subscriptions: [type: string, revision: string, keyField: string][],
];

/**
 * Arguments: the bus, the queues that it consumes, and the root escaped for a pattern. It also gives why
 * Redis refuses new pulses, if it does. Release 0.1 registered no flows, so each call also takes one
 * step of a daily scan for its queues.
 */
export const listFlows = script<[now: number, refusal: string, flows: ListedFlow[]]>(
  'list',
  `local refusal = (redis.pcall('SET', root .. ':none', '', 'XX') or {}).err or ''
if string.find(refusal, 'READONLY') then return redis.error_reply(refusal) end
${FUNCTIONS}
announce(ARGV[1], ARGV[2], ${PRESENCE_MS})

local function holdsPulses(queue)
  local id = call('ZRANGE', queue .. 'prioritized', 0, 0)[1] or call('ZRANGE', queue .. 'delayed', 0, 0)[1]
    or call('LINDEX', queue .. 'wait', 0) or call('LINDEX', queue .. 'active', 0) or call('ZRANGE', queue .. 'failed', 0, 0)[1]
  return id and string.find(call('HGET', queue .. id, 'data') or '', '^{"version":%d+,"type":') ~= nil
end
local cursor = call('GET', root .. '@scan') or '0'
if cursor ~= 'done' then
  local page = redis.pcall('SCAN', cursor, 'MATCH', ARGV[3] .. '*:meta', 'COUNT', 10000)
  for _, key in ipairs(page[2] or {}) do
    local name = string.match(string.sub(key, #root + 1), '^([^:]+):meta$')
    local ok, isOurs = pcall(holdsPulses, root .. (name or '') .. ':')
    if name and ok and isOurs then call('HSETNX', root .. '@flows', name, '{}') end
  end
  call('SET', root .. '@scan', page[1] ~= '0' and page[1] or 'done', 'EX', 86400)
end

local flows, all = {}, call('HGETALL', root .. '@flows')
for at = 1, #all, 2 do
  local name, record, subscriptions = all[at], cjson.decode(all[at + 1]), {}
  local queue = root .. name .. ':'
  local meta = call('HMGET', queue .. 'meta', '@renamedTo', 'paused')
  for type, value in pairs(subscriptionsOf(name, record)) do
    subscriptions[#subscriptions + 1] = { type, string.match(value, '^(%d+) (.*)') }
  end
  if record.handles or meta[1] or meta[2] or subscriptions[1] or select(2, pcall(jobsIn, queue)) ~= 0 then
    flows[#flows + 1] = { name, meta[1], (consumersOf(name)), subscriptions }
  end
end
return { now, refusal, flows }`,
);

/** Argument: the queue. It stays listed while it has jobs, and otherwise its keys go. */
export const forgetFlow = script<null>(
  'forget',
  `${FUNCTIONS}
local name, queue = ARGV[1], root .. ARGV[1] .. ':'
for type in pairs(subscriptionsOf(name, recordOf(name))) do unsubscribe(name, type) end
setRenamedTo(name, nil)
call('HDEL', queue .. 'meta', 'paused')
call('DEL', root .. '@subscriptions:' .. name, root .. '@consumers:' .. name)
if jobsIn(queue) > 0 then return call('HSET', root .. '@flows', name, '{}') end
call('HDEL', root .. '@flows', name)
if call('HEXISTS', queue .. 'meta', '@formerNames') == 1 then return end
for key in string.gmatch('id pc meta marker events limiter stalled stalled-check retries @throttled @index', '%S+') do
  call('UNLINK', queue .. key)
end`,
);

/** Argument: the queue. Lists it, so that a flow that has only a pause is known. */
export const noteFlow = script<null>(
  'note',
  `${RUN_WHEN_FULL}call('HSETNX', root .. '@flows', ARGV[1], '{}')`,
);

/**
 * Arguments: the former queue and the present one. A job gets a new id as it moves, so a running one
 * stays until its claim ends. Gives 1 if more can be moved now.
 */
export const renameFlow = script<0 | 1>(
  'rename',
  `${FUNCTIONS}
local fromName, toName = ARGV[1], ARGV[2]
local from, to = root .. fromName .. ':', root .. toName .. ':'
setRenamedTo(toName, nil)
for name in string.gmatch(call('HGET', from .. 'meta', '@formerNames') or '', '%S+') do setRenamedTo(name, toName) end
setRenamedTo(fromName, toName)

local record = recordOf(fromName)
local subscribed = subscriptionsOf(toName, recordOf(toName))
for type, value in pairs(subscriptionsOf(fromName, record)) do
  if not subscribed[type] then subscribe(toName, type, string.match(value, ' (.*)')) end
  unsubscribe(fromName, type)
end
saveRecord(fromName, record)
saveRecord(toName, recordOf(toName))
if call('HDEL', from .. 'meta', 'paused') == 1 then
  call('HSET', to .. 'meta', 'paused', '1')
  if call('EXISTS', to .. 'wait') == 1 then call('RENAMENX', to .. 'wait', listOf(to)) end
end

-- An earlier release knows of no rename, so it may have given one pulse to both queues. Then only the
-- other job is kept. A job that is \`@moved\` is the only one of its pulse, whatever marks are left.
local function yieldsToTwin(id)
  local job = call('HMGET', from .. id, 'deid', '@moved')
  local twin = job[1] and not job[2] and call('GET', from .. 'de:' .. job[1]) == id and call('GET', to .. 'de:' .. job[1])
  if twin and call('EXISTS', to .. twin) == 1 then call('HSET', to .. twin, '@moved', '1') end
  return twin
end

local moved = 0
local function move(id, set, score)
  moved = moved + 1
  local scores = { retries = call('ZSCORE', from .. 'retries', id), ['@throttled'] = call('ZSCORE', from .. '@throttled', id) }
  for name in pairs(scores) do call('ZREM', from .. name, id) end
  if set then call('ZREM', from .. set, id) end
  if call('EXISTS', from .. id) == 0 or set ~= 'failed' and yieldsToTwin(id) then return deleteJob(from, id) end
  local job, newId = call('HMGET', from .. id, '@indexed', '@tag'), whole(call('INCR', to .. 'id'))
  unindex(from, id, job[1], job[2])
  call('RENAME', from .. id, to .. newId)
  call('DEL', from .. id .. ':logs')
  call('HSET', to .. newId, '@moved', '1')
  if job[2] then indexTag(to, newId, job[2]) end
  for name, dueAt in pairs(scores) do if dueAt then call('ZADD', to .. name, dueAt, newId) end end
  if score then call('ZADD', to .. set, score, newId) else putFirst(to, newId) end
end

local most = STEP / 4
recoverJobs(from, {})
for _, list in ipairs({ 'paused', 'wait' }) do
  while moved < most and call('EXISTS', from .. list) == 1 do move(call('RPOP', from .. list)) end
end
for _, set in ipairs({ 'prioritized', 'delayed', 'failed' }) do
  local found = moved < most and call('ZRANGE', from .. set, 0, most - moved - 1, 'WITHSCORES') or {}
  for at = 1, #found, 2 do move(found[at], set, set ~= 'prioritized' and found[at + 1]) end
end
if moved > 0 then
  markDue(to)
  markDelayed(to)
end
return jobsIn(from) > call('LLEN', from .. 'active') and 1 or 0`,
);
