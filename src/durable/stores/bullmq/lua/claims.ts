// A claim is BullMQ's lock on a job. Its stamp is the job's `timestamp` and its count of starts, which
// show whose a job was after the lock has run out, and whether a failover has given its id to another.
import type { Renewed, Settled } from '../../../store/claims';
import type { ProgressReply } from '../rows';
import { JOB_FUNCTIONS } from './jobs';
import { RUN_WHEN_FULL, script } from './script';

/** Another producer may have made the job with a job scheduler, or as the child of another. */
export type Tie = 'scheduler' | 'parent';

type TakenJob = [
  id: string,
  text: string,
  stamp: string,
  progress: ProgressReply | null,
  tie?: Tie,
];

/**
 * Arguments: the queue, the most jobs and bytes, the token, the lease, the JSON of the lowest version
 * to skip by type, and a bus to tell that it should watch the queue if there are no more.
 */
export const claimJobs = script<[hasMore: 0 | 1, ...jobs: TakenJob[]]>(
  'claim',
  `${RUN_WHEN_FULL}${JOB_FUNCTIONS}
local queue, wanted, bytes = root .. ARGV[1] .. ':', tonumber(ARGV[2]), tonumber(ARGV[3])
local skip, startedAt = ARGV[6] ~= '' and cjson.decode(ARGV[6]), whole(now)
local reply, taken, looked = { 0 }, {}, 0

-- BullMQ's own tools can pause a queue, and can limit its concurrency and its rate.
local meta = call('HMGET', queue .. 'meta', 'paused', 'concurrency', 'max', 'duration')
local room = meta[1] and 0 or math.min(wanted, STEP)
if meta[2] then room = math.min(room, meta[2] - call('LLEN', queue .. 'active')) end
if meta[3] then room = math.min(room, meta[3] - (call('GET', queue .. 'limiter') or 0)) end
local function hasRoom() return #taken < room and (bytes > 0 or #taken == 0) and looked < room + STEP end

-- Gives whether the job is to leave the line.
local function take(id)
  local key = queue .. id
  local job = call('HMGET', key, 'data', 'timestamp', 'ats', '@ending', 'rjk', 'parentKey', unpack(PROGRESS))
  local progress, tie = progressOf(job, 7), job[5] and 'scheduler' or job[6] and 'parent' or nil
  looked = looked + 1
  if skip and job[1] and not job[4] then
    local kind = call('HMGET', key, 'name', '@version')
    if (tonumber(kind[2]) or 1) >= (skip[kind[1]] or math.huge) then return false end
  end
  if progress or not job[1] then
    call('ZREM', queue .. 'retries', id)
    call('ZREM', queue .. '@throttled', id)
  end
  if job[4] or not job[1] then
    deleteJob(queue, id)
    reply[1] = 1
    return true
  end
  local starts = job[3] and whole(job[3] + 1) or '1'
  call('SET', key .. ':lock', ARGV[4], 'PX', ARGV[5])
  call('HSET', key, 'processedOn', startedAt, 'ats', starts)
  call('LPUSH', queue .. 'active', id)
  emit(queue, 'active', id, 'prev', 'waiting')
  taken[#taken + 1], bytes = id, bytes - #job[1]
  reply[#reply + 1] = { id, job[1], (job[2] or '') .. ' ' .. starts, progress or false, tie }
  return true
end

if room > 0 then
  promoteDue(queue, '1000')
  -- Jobs with no priority go first, as in BullMQ.
  if call('EXISTS', queue .. 'wait', queue .. 'paused') > 0 then
    for _, list in ipairs({ queue .. 'paused', queue .. 'wait' }) do
      local passed = 0
      while hasRoom() do
        local id = call('LINDEX', list, -1 - passed)
        if not id then break end
        if take(id) then call('LREM', list, -1, id) else passed = passed + 1 end
      end
    end
  end
  local passed = 0
  while hasRoom() do
    local asked, gone = room - #taken + passed, {}
    local ids = call('ZRANGE', queue .. 'prioritized', whole(passed), whole(passed + asked - 1))
    for _, id in ipairs(ids) do
      if not hasRoom() then break end
      if take(id) then gone[#gone + 1] = id else passed = passed + 1 end
    end
    if gone[1] then call('ZREM', queue .. 'prioritized', unpack(gone)) end
    if #ids < asked then break end
  end
end

if meta[3] and taken[1] and call('INCRBY', queue .. 'limiter', #taken) == #taken then
  call('PEXPIRE', queue .. 'limiter', meta[4])
end
if taken[1] and (#taken >= math.min(wanted, STEP) or bytes <= 0) then
  reply[1] = 1
  -- Only one consumer is woken at a time, and it wakes the next.
  if call('EXISTS', queue .. 'prioritized', queue .. 'wait') > 0 then markDue(queue) end
elseif ARGV[7] ~= '' then
  tellBus(ARGV[7], 'watch ' .. ARGV[1])
end
return reply`,
);

const HOLDING_FUNCTIONS = `${RUN_WHEN_FULL}${JOB_FUNCTIONS}
local function isRunning(queue, id) return call('LPOS', queue .. 'active', id) ~= false end
-- Also gives whether its lock has run out, though nobody has taken the job back.
local function holds(queue, id, token, stamp)
  local holder = call('GET', queue .. id .. ':lock')
  if holder then return holder == token end
  local job = call('HMGET', queue .. id, 'timestamp', 'ats')
  return (job[1] or '') .. ' ' .. (job[2] or '') == stamp and isRunning(queue, id), true
end
`;

/**
 * Arguments: the most dead letters to keep, or ''. Then for each claim its queue, id, token and stamp,
 * 1 if it counts when late, and the JSON of what the job is to become, or '' if it was handled.
 */
export const settleJobs = script<Settled[]>(
  'settle',
  `${HOLDING_FUNCTIONS}
local answers, touched = {}, {}

local function finish(queue, id, next)
  deleteJob(queue, id)
  if next then emit(queue, 'removed', id, 'prev', 'active')
  else emit(queue, 'completed', id, 'returnvalue', 'null', 'prev', 'active') end
end

-- The fraction of a millisecond keeps the letters in the order of their deaths.
local function bury(queue, id, reason)
  local last = tonumber(call('ZRANGE', queue .. 'failed', -1, -1, 'WITHSCORES')[2]) or 0
  call('ZADD', queue .. 'failed', math.max(now, last + 1 / 1024), id)
  call('HSET', queue .. id, 'finishedOn', whole(now))
  freeMark(queue, id)
  emit(queue, 'failed', id, 'failedReason', reason or '', 'prev', 'active')
end

local function apply(queue, id, token, next)
  local key, dueAt = queue .. id, next.delayMs and now + next.delayMs
  call('DEL', key .. ':lock')
  call('HDEL', key, unpack(PROGRESS))
  call('HSET', key, '@settledBy', token)
  for name, value in pairs(next.fields) do call('HSET', key, name, value) end
  if next.state == 'dead' then
    touched[queue].hasDead = true
    return bury(queue, id, next.fields.failedReason)
  end
  if next.state == 'retrying' then call('ZADD', queue .. 'retries', dueAt or math.min(dueAtOf(queue, id), now), id) end
  if not dueAt then
    putFirst(queue, id)
    emit(queue, 'waiting', id, 'prev', 'active')
    return markDue(queue)
  end
  if next.state == 'waiting' then call('ZADD', queue .. '@throttled', dueAt, id) end
  call('HSET', key, 'dueAt', whole(dueAt), 'delay', whole(next.delayMs))
  putOff(queue, id, dueAt)
  if dueAt <= now then markDue(queue) else markDelayed(queue) end
end

local function settleHeld(queue, id, token, next, isLate)
  call('LREM', queue .. 'active', '-1', id)
  local ending = next and call('HGET', queue .. id, '@ending')
  if next and not ending then apply(queue, id, token, next)
  else finish(queue, id, ending == 'cancelled' and next) end
  return ending == 'cancelled' and 'cancelled' or ending and 'lost' or isLate and 'late' or 'applied'
end

local function settleLate(queue, id, token, stamp, countsWhenLate, next)
  local job = call('HMGET', queue .. id, 'timestamp', '@settledBy', 'atm', '@ending')
  if job[1] ~= string.match(stamp, '^%S*') then return 'lost' end
  if job[2] == token then return 'applied' end
  if not countsWhenLate then return 'lost' end
  if isRunning(queue, id) then
    if next then return 'lost' end
    call('HSETNX', queue .. id, '@ending', 'handled')
    return 'late'
  end
  if next and (job[4] or call('ZSCORE', queue .. 'failed', id)
    or (tonumber(job[3]) or 0) >= (tonumber(next.fields.atm) or 0)) then return 'lost' end
  takeOut(queue, id)
  if next then apply(queue, id, token, next) else finish(queue, id) end
  return 'late'
end

for at = 2, #ARGV, 6 do
  local queue, id, token, stamp = root .. ARGV[at] .. ':', ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]
  local next = ARGV[at + 5] ~= '' and cjson.decode(ARGV[at + 5])
  touched[queue] = touched[queue] or {}
  local countsWhenLate, isHeld, hasLapsed = ARGV[at + 4] == '1', holds(queue, id, token, stamp)
  answers[#answers + 1] = isHeld and settleHeld(queue, id, token, next, hasLapsed and countsWhenLate)
    or settleLate(queue, id, token, stamp, countsWhenLate, next)
end
for queue, changes in pairs(touched) do
  local excess = changes.hasDead and ARGV[1] ~= '' and call('ZCARD', queue .. 'failed') - ARGV[1] or 0
  if excess > 0 then
    local oldest = call('ZPOPMIN', queue .. 'failed', math.min(excess, #answers + STEP))
    for at = 1, #oldest, 2 do deleteJob(queue, oldest[at]) end
  end
  trimEvents(queue)
end
return answers`,
);

/** Arguments: the lease. Then for each claim its queue, id, token and stamp. */
export const renewLocks = script<Renewed[]>(
  'renew',
  `${HOLDING_FUNCTIONS}
local answers = {}
for at = 2, #ARGV, 4 do
  local queue, id, token, answer = root .. ARGV[at] .. ':', ARGV[at + 1], ARGV[at + 2], 'lost'
  if holds(queue, id, token, ARGV[at + 3]) then
    call('SET', queue .. id .. ':lock', token, 'PX', ARGV[1])
    answer = call('HGET', queue .. id, '@ending') == 'cancelled' and 'cancelled' or 'held'
  end
  answers[#answers + 1] = answer
end
return answers`,
);

/** Arguments: the names of the queues, with spaces between. Then each claim to spare, as above. */
export const recoverStalled = script<number>(
  'recover',
  `${HOLDING_FUNCTIONS}
local count = 0
for name in string.gmatch(ARGV[1], '%S+') do
  local queue, spared = root .. name .. ':', {}
  for at = 2, #ARGV, 4 do
    if ARGV[at] == name and holds(queue, unpack(ARGV, at + 1, at + 3)) then spared[ARGV[at + 1]] = true end
  end
  count = count + recoverJobs(queue, spared)
end
return count`,
);

/** Argument: a queue. Wakes one of its consumers. */
export const wakeConsumer = script<null>(
  'wake',
  `${RUN_WHEN_FULL}${JOB_FUNCTIONS}
if readyIn(root .. ARGV[1] .. ':') > 0 then markDue(root .. ARGV[1] .. ':') end`,
);
