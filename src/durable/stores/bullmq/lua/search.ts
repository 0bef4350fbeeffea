import type { RowState } from '../../../store/rows';
import type { ProgressReply } from '../rows';
import { CATCH_UP_FUNCTIONS } from './job-index';
import { JOB_FUNCTIONS } from './jobs';
import { RUN_WHEN_FULL, script } from './script';

export type FoundJob = [
  id: string,
  text: string,
  state: RowState,
  tag: string | null,
  sentAt: number,
  dueAt: number,
  position: string,
  progress?: ProgressReply,
];

/**
 * Chooses the ids to look at, in order, from the smallest collection that has every match. Each source
 * gives the ids, their positions, and whether more follow. A dead job's position is its score and its id.
 */
const CANDIDATES = `
local function isBefore(a, b)
  if not wants.dead then return a < b end
  local scoreA, idA = string.match(a, '^(%S+) (.*)')
  local scoreB, idB = string.match(b, '^(%S+) (.*)')
  if query.newestFirst then scoreA, idA, scoreB, idB = scoreB, idB, scoreA, idA end
  return tonumber(scoreA) < tonumber(scoreB) or scoreA == scoreB and idA < idB
end

local function fromFew(ids)
  local positions, idOf, sorted = {}, {}, {}
  for _, id in ipairs(ids) do
    local score = wants.dead and call('ZSCORE', queue .. 'failed', id)
    local position = score and score .. ' ' .. id or not wants.dead and positionOf(id)
    if position and not idOf[position] and (not after or isBefore(after, position)) then
      positions[#positions + 1], idOf[position] = position, id
    end
  end
  if wants.dead then table.sort(positions, isBefore) else table.sort(positions) end
  for index, position in ipairs(positions) do sorted[index] = idOf[position] end
  return sorted, positions, false
end

local function fromIndex(heading, from, most)
  local ids, positions = {}, {}
  local members = call('ZRANGEBYLEX', queue .. '@index', '(' .. heading .. (from or ''), '(' .. heading .. 'y', 'LIMIT', 0, most)
  for index, member in ipairs(members) do
    positions[index] = string.sub(member, 17)
    ids[index] = idAt(positions[index])
  end
  return ids, positions, #members == most
end

local function fromFailed(most)
  local key, range = queue .. 'failed', query.newestFirst and 'ZREVRANGE' or 'ZRANGE'
  local low, ids, positions = 0, {}, {}
  if after then
    -- Letters of earlier releases can share a score, so the rank among those is found by halving.
    local score = string.match(after, '^%S+')
    low = query.newestFirst and call('ZCOUNT', key, '(' .. score, '+inf') or call('ZCOUNT', key, '-inf', '(' .. score)
    local high = low + call('ZCOUNT', key, score, score)
    while low < high do
      local middle = math.floor((low + high) / 2)
      local found = call(range, key, middle, middle, 'WITHSCORES')
      if isBefore(after, found[2] .. ' ' .. found[1]) then high = middle else low = middle + 1 end
    end
  end
  local found = call(range, key, low, low + most - 1, 'WITHSCORES')
  for at = 1, #found, 2 do ids[#ids + 1], positions[#positions + 1] = found[at], found[at + 1] .. ' ' .. found[at] end
  return ids, positions, #ids == most
end

-- The ids in the keys of the wanted states, unless there are too many to sort.
local function idsInStates()
  local lists, sets, size = { wants.running and 'active' or nil }, {}, 0
  local from, to = wants.waiting and '-inf' or lastDueScore + 1, wants.delayed and '+inf' or lastDueScore
  if wants.retrying then sets[1], size = 'retries', call('ZCARD', queue .. 'retries') end
  if wants.waiting then
    lists[#lists + 1], lists[#lists + 2], sets[#sets + 1], sets[#sets + 2] = 'wait', 'paused', 'prioritized', '@throttled'
    size = size + readyIn(queue) + call('ZCARD', queue .. '@throttled')
  end
  if size + call('ZCOUNT', queue .. 'delayed', from, to) > STEP then return nil end
  local ids, gather = idsIn(queue, lists, sets)
  gather(call('ZRANGEBYSCORE', queue .. 'delayed', from, to))
  return ids
end

-- Gives nothing while the index is behind.
local function candidates()
  if query.ids then return fromFew(query.ids) end
  local heading = query.pulseId and headingOf('p', query.pulseId) or query.tag and headingOf('t', query.tag)
  if query.pulseId and not catchUp(queue, 0) then return nil end
  if wants.dead then
    if not heading or call('ZLEXCOUNT', queue .. '@index', '(' .. heading, '(' .. heading .. 'y') > STEP then
      return fromFailed(STEP)
    end
    return fromFew((fromIndex(heading, nil, STEP)))
  end
  if heading then return fromIndex(heading, after, STEP) end
  local few = idsInStates()
  if few then return fromFew(few) end
  if catchUp(queue, 0) then return fromIndex(ALL, after, STEP) end
end
`;

const MATCHING = `
local running = {}
for _, id in ipairs(wants.dead and {} or call('LRANGE', queue .. 'active', 0, -1)) do running[id] = true end

local function isNotDue(id) return (tonumber(call('ZSCORE', queue .. 'delayed', id)) or 0) > lastDueScore end
local function stateOf(id, finishedOn)
  if finishedOn then return call('ZSCORE', queue .. 'failed', id) and 'dead' or 'completed' end
  if running[id] then return 'running' end
  if call('ZSCORE', queue .. 'retries', id) then return 'retrying' end
  return isNotDue(id) and not call('ZSCORE', queue .. '@throttled', id) and 'delayed' or 'waiting'
end

-- Gives the job's state and its fields if the filter takes it.
local function match(id)
  local key = queue .. id
  local job = redis.pcall('HMGET', key, 'timestamp', 'finishedOn', 'name', '@tag', '@ending', '@correlationId')
  if not job[1] then
    unindex(queue, id, query.pulseId and headingOf('p', query.pulseId) or ALL, query.tag)
    return nil
  end
  if job[5] and not job[2] or query.tag and job[4] ~= query.tag or query.types and not query.types[job[3]]
    or query.before and tonumber(job[2] or job[1]) >= query.before
    or query.pulseId and pulseIdOf(queue, id) ~= query.pulseId
    or query.correlationId
      and (job[6] or storedText(queue, id, 'correlationId') or pulseIdOf(queue, id)) ~= query.correlationId
  then return nil end
  local state = stateOf(id, job[2])
  return wants[state] and state, job
end
`;

/** Each gives whether the job counts. */
const ACTIONS = `
local actions, rows, bytes = {}, {}, query.bytes or math.huge

function actions.count() return true end

function actions.find(id, state, job, position)
  local more = call('HMGET', queue .. id, 'data', unpack(PROGRESS))
  local text = more[1] or ''
  bytes = bytes - #text
  rows[#rows + 1] = {
    id, text, state, job[4], tonumber(job[1]), tonumber(job[2]) or dueAtOf(queue, id), position, progressOf(more, 2),
  }
  return true
end

function actions.cancel(id, state)
  if state == 'running' then
    call('HSET', queue .. id, '@ending', 'cancelled')
    local holder = string.match(call('GET', queue .. id .. ':lock') or '', '^(.+):')
    if holder then tellBus(holder, 'changed ' .. ARGV[1]) end
  else
    emit(queue, 'removed', id, 'prev', takeOut(queue, id))
    deleteJob(queue, id)
  end
  return true
end

actions['run-now'] = function(id, state)
  if not isNotDue(id) then return false end
  takeOut(queue, id)
  if state == 'retrying' then call('ZADD', queue .. 'retries', now, id) end
  call('HSET', queue .. id, 'dueAt', whole(now), 'delay', '0')
  putLast(queue, id, 'delayed')
  markDue(queue)
  return true
end

function actions.replay(id, state)
  if state ~= 'dead' then return false end
  takeOut(queue, id)
  call('HDEL', queue .. id, 'finishedOn', 'processedOn', '@ending', unpack(PROGRESS))
  call('HSET', queue .. id, 'dueAt', whole(now))
  for name, value in pairs(query.replacement or {}) do call('HSET', queue .. id, name, value) end
  putLast(queue, id, 'failed')
  markDue(queue)
  return true
end
`;

/**
 * Arguments: the queue, and the JSON of a query (see `Search`). Acts on the jobs that match, among the
 * next few. Gives null if it has only taken a step with the index, and is to be called again.
 */
export const searchJobs = script<[next: string | null, count: number, rows: FoundJob[]] | null>(
  'search',
  `${RUN_WHEN_FULL}${JOB_FUNCTIONS}${CATCH_UP_FUNCTIONS}
local queue, query = root .. ARGV[1] .. ':', cjson.decode(ARGV[2])
local wants, after = query.states, query.after
${CANDIDATES}${MATCHING}${ACTIONS}
local ids, positions, hasMore = candidates()
if not ids then return nil end
local isChange = query.action ~= 'find' and query.action ~= 'count'
if isChange then promoteDue(queue, '100') end
local count, last = 0, false
for index, id in ipairs(ids) do
  local state, job = match(id)
  if state then
    if count >= (query.limit or math.huge) or count > 0 and bytes <= 0 then return { last, count, rows } end
    if actions[query.action](id, state, job, positions[index]) then count = count + 1 end
    if isChange and count % 100 == 1 then trimEvents(queue) end
  end
  last = positions[index]
end
return { hasMore and last, count, rows }`,
);
