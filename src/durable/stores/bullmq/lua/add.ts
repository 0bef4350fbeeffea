import { TAG_FUNCTIONS } from './job-index';
import { PLACING_FUNCTIONS } from './jobs';
import { script, STEP } from './script';

/**
 * Does what `Queue.add` does with a priority and deduplication, for many jobs in one call.
 *
 * Arguments: the duplicate window and the number of pulses. Then, for each run of like pulses: their
 * queues, the JSON of the types that they are published as, their type, rank and delay, the JSON of
 * their jobs' further fields, and their number, followed by each one's duplicate id and text.
 *
 * Gives, for each pulse, how many queues have it, or that and how many had it already, or its own
 * error's message. After those come the queues whose index is due for another step.
 */
export const addJobs = script<(number | [flows: number, duplicates: number] | string)[]>(
  'add',
  `-- Lua makes each function anew on every call, so those that most sends do not need are made on demand.
local function rare()
${PLACING_FUNCTIONS}${TAG_FUNCTIONS}
  return { promoteDue = promoteDue, putOff = putOff, markDelayed = markDelayed, indexTag = indexTag }
end

local windowMs, count, timestamp = ARGV[1], ARGV[2], whole(now)
local opened, answers = {}, {}

local function open(name)
  if opened[name] then return opened[name] end
  local key = root .. name .. ':'
  local meta = call('HMGET', key .. 'meta', 'opts.maxLenEvents', '@renamedTo', '@formerNames', 'paused')
  if meta[2] then return open(meta[2]) end
  -- This is the first write, which a full Redis refuses.
  local id = call('INCRBY', key .. 'id', count) - count
  if id == 0 then call('HSETNX', root .. '@flows', name, '{}') end
  -- Jobs that have fallen due go ahead of the new ones.
  local delayedUntil = call('ZRANGE', key .. 'delayed', '0', '0', 'WITHSCORES')[2]
  if delayedUntil and delayedUntil / 4096 < now + 1 then rare().promoteDue(key, '100') end
  opened[name] = {
    key = key, id = id, firstId = id, place = call('INCRBY', key .. 'pc', count) - count,
    maxEvents = meta[1] or '10000', formerNames = meta[3], isPaused = meta[4],
  }
  return opened[name]
end

local function queuesFor(run)
  if run.published == '' and string.find(run.names, '^%S+$') then return { open(run.names) } end
  local queues, isListed = {}, {}
  local function list(name)
    local queue = open(name)
    if not isListed[queue] then isListed[queue], queues[#queues + 1] = true, queue end
  end
  for name in string.gmatch(run.names, '%S+') do list(name) end
  if run.published == '' then return queues end
  for _, type in ipairs(cjson.decode(run.published)) do
    for _, name in ipairs(call('SMEMBERS', root .. '@subscribers:' .. type)) do list(name) end
  end
  return queues
end

local function enqueue(queue, id, run, duplicateId, text)
  local key, rank, delay = queue.key, run.rank, run.delay
  local ending = delay == '0' and '}' or ',"delay":' .. delay .. '}'
  local options = duplicateId == '' and '{"priority":' .. rank .. ending
    or '{"priority":' .. rank .. ',"de":{"id":' .. cjson.encode(duplicateId) .. ',"ttl":' .. windowMs .. '}' .. ending
  call('HSET', key .. id, 'name', run.type, 'data', text, 'opts', options, 'timestamp', timestamp,
    'delay', delay, 'priority', rank, 'deid', duplicateId)
  if run.fields then
    if duplicateId == '' then call('HDEL', key .. id, 'deid') end
    for name, value in pairs(run.fields) do call('HSET', key .. id, name, value) end
    if run.fields['@tag'] then run.rare.indexTag(key, id, run.fields['@tag']) end
  end
  call('XADD', key .. 'events', 'MAXLEN', '~', queue.maxEvents, '*', 'event', 'added', 'jobId', id, 'name', run.type)
  if delay ~= '0' then
    queue.hasDelayed = true
    return run.rare.putOff(key, id, now + delay)
  end
  queue.place, queue.hasDue = queue.place + 1, true
  call('XADD', key .. 'events', '*', 'event', 'waiting', 'jobId', id)
  call('ZADD', key .. 'prioritized', whole(rank * 2^32 + queue.place % 2^32), id)
end

-- Gives whether it is new to the queue.
local function addJob(queue, run, duplicateId, text)
  local id, mark = whole(queue.id + 1), queue.key .. 'de:' .. duplicateId
  if duplicateId ~= '' then
    if queue.formerNames then
      for name in string.gmatch(queue.formerNames, '%S+') do
        if call('EXISTS', root .. name .. ':de:' .. duplicateId) == 1 then return false end
      end
    end
    if not call('SET', mark, id, 'PX', windowMs, 'NX') then return false end
  end
  queue.id = queue.id + 1
  local ok, failure = pcall(enqueue, queue, id, run, duplicateId, text)
  if ok then return true end
  -- With the mark left, the next send of this pulse would pass for a duplicate.
  call('DEL', mark, queue.key .. id)
  error(failure, 0)
end

local function store(run, duplicateId, text)
  run.queues = run.queues or queuesFor(run)
  local duplicates = 0
  for _, queue in ipairs(run.queues) do
    if not addJob(queue, run, duplicateId, text) then duplicates = duplicates + 1 end
  end
  return duplicates == 0 and #run.queues or { #run.queues, duplicates }
end

local at = 3
while at <= #ARGV do
  local run = {
    names = ARGV[at], published = ARGV[at + 1], type = ARGV[at + 2], rank = ARGV[at + 3], delay = ARGV[at + 4],
    fields = ARGV[at + 5] ~= '' and cjson.decode(ARGV[at + 5]), queues = false,
  }
  if run.fields or run.delay ~= '0' then run.rare = rare() end
  local length = tonumber(ARGV[at + 6])
  at = at + 7
  for _ = 1, length do
    local ok, answer = pcall(store, run, ARGV[at], ARGV[at + 1])
    if not ok then answer = type(answer) == 'table' and answer.err or tostring(answer) end
    -- The client looks for a new master when the whole command fails with this.
    if not ok and string.find(answer, 'READONLY') then return redis.error_reply(answer) end
    at, answers[#answers + 1] = at + 2, answer
  end
end
for name, queue in pairs(opened) do
  if queue.hasDue and not queue.isPaused then call('ZADD', queue.key .. 'marker', '0', '0') end
  if queue.hasDelayed and not queue.isPaused then rare().markDelayed(queue.key) end
  if queue.firstId % ${STEP / 2} + count >= ${STEP / 2} then answers[#answers + 1] = name end
end
return answers`,
);
