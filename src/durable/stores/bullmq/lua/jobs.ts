// Lua functions that move jobs about in BullMQ's keys, as docs/internals/redis-format.md describes them. In each,
// `queue` is the start of one queue's keys.
import { INDEX_FUNCTIONS } from './job-index';

/** The keys of a BullMQ queue that the scripts use. */
export const BULLMQ_KEYS =
  'id pc meta wait prioritized delayed active failed limiter marker events de'.split(' ');

/** What adding a job takes. A score in `delayed` is 4096 times the due time, plus a place in line. */
export const PLACING_FUNCTIONS = `
local lastDueScore = (now + 1) * 4096 - 1
local function emit(queue, event, id, ...)
  call('XADD', queue .. 'events', '*', 'event', event, 'jobId', id, ...)
end
local function rankOf(queue, id) return tonumber(call('HGET', queue .. id, 'priority')) or 0 end
-- BullMQ 5 keeps \`wait\` under the name \`paused\` during a pause, and writes over \`wait\` as it resumes.
local function listOf(queue) return queue .. (call('HEXISTS', queue .. 'meta', 'paused') == 1 and 'paused' or 'wait') end
local function putLast(queue, id, from)
  local rank = rankOf(queue, id)
  if rank == 0 then call('LPUSH', listOf(queue), id)
  else call('ZADD', queue .. 'prioritized', whole(rank * 2^32 + call('INCR', queue .. 'pc') % 2^32), id) end
  emit(queue, 'waiting', id, 'prev', from)
end
local function putOff(queue, id, dueAt)
  local first = dueAt * 4096
  local last = call('ZREVRANGEBYSCORE', queue .. 'delayed', first + 4095, first, 'WITHSCORES', 'LIMIT', 0, 1)[2]
  call('ZADD', queue .. 'delayed', last and math.min(last + 1, first + 4095) or first, id)
  emit(queue, 'delayed', id, 'delay', whole(dueAt))
end
local function promoteDue(queue, most)
  for _, id in ipairs(call('ZRANGEBYSCORE', queue .. 'delayed', '0', whole(lastDueScore), 'LIMIT', '0', most)) do
    call('ZREM', queue .. 'delayed', id)
    if call('EXISTS', queue .. id) == 1 then
      call('HSET', queue .. id, 'delay', '0')
      putLast(queue, id, 'delayed')
    end
  end
end
local function markDue(queue) call('ZADD', queue .. 'marker', '0', '0') end
local function markDelayed(queue)
  local first = call('ZRANGE', queue .. 'delayed', '0', '0', 'WITHSCORES')[2]
  if first then call('ZADD', queue .. 'marker', math.floor(first / 4096), '1') end
end
`;

const COUNTING_FUNCTIONS = `
local function readyIn(queue)
  return call('LLEN', queue .. 'wait') + call('LLEN', queue .. 'paused') + call('ZCARD', queue .. 'prioritized')
end
local function jobsIn(queue)
  return readyIn(queue) + call('ZCARD', queue .. 'delayed') + call('LLEN', queue .. 'active')
    + call('ZCARD', queue .. 'failed')
end
`;

export const JOB_FUNCTIONS = `${PLACING_FUNCTIONS}${COUNTING_FUNCTIONS}${INDEX_FUNCTIONS}
local function trimEvents(queue)
  call('XTRIM', queue .. 'events', 'MAXLEN', '~', call('HGET', queue .. 'meta', 'opts.maxLenEvents') or '10000')
end

-- Ahead of the jobs of its own priority that were never claimed, and in the order of the sends.
local function putFirst(queue, id)
  local rank = rankOf(queue, id)
  if rank == 0 then call('RPUSH', listOf(queue), id)
  else call('ZADD', queue .. 'prioritized', whole(rank * 2^32 - 2^31 + (tonumber(id) or 0) % 2^31), id) end
end

-- Takes a job that is not running out of wherever it is. Lists come last, since they are slow to search.
local function takeOut(queue, id)
  call('ZREM', queue .. 'retries', id)
  call('ZREM', queue .. '@throttled', id)
  for _, set in ipairs({ 'prioritized', 'delayed', 'failed' }) do
    if call('ZREM', queue .. set, id) == 1 then return set end
  end
  if call('LREM', queue .. 'wait', -1, id) == 0 then call('LREM', queue .. 'paused', -1, id) end
  return 'wait'
end

-- Another producer's mark of a duplicate may have no expiry, and then lasts until its job ends.
local function freeMark(queue, id)
  local mark = queue .. 'de:' .. (call('HGET', queue .. id, 'deid') or '')
  if call('PTTL', mark) == -1 and call('GET', mark) == id then call('DEL', mark) end
end

local function deleteJob(queue, id)
  local key = queue .. id
  local job = call('HMGET', key, '@indexed', '@tag', 'opts')
  if job[1] or job[2] then unindex(queue, id, job[1], job[2]) end
  if not string.find(job[3] or '', '"ttl":', 1, true) then freeMark(queue, id) end
  call('DEL', key, key .. ':lock', key .. ':logs')
end

-- When a job that is not dead became due, or will.
local function dueAtOf(queue, id)
  local job = call('HMGET', queue .. id, 'dueAt', 'timestamp', 'opts')
  return tonumber(job[1]) or (tonumber(job[2]) or now) + (string.match(job[3] or '', '"delay":(%d+)') or 0)
end

-- What rows.ts reads as a Progress. The fields are those of PROGRESS, from \`at\` on.
local PROGRESS = { 'atm', 'stc', '@postponed', '@throttled', 'failedReason', 'stacktrace' }
local function progressOf(job, at)
  if not (job[at] or job[at + 1] or job[at + 2] or job[at + 3] or job[at + 4]) then return nil end
  return { unpack(job, at, at + 5) }
end

-- Puts the running jobs whose locks have run out back in their places, except for the ids in \`spared\`.
local function recoverJobs(queue, spared)
  local count = 0
  for _, id in ipairs(call('LRANGE', queue .. 'active', 0, -1)) do
    if count < STEP and not spared[id] and call('EXISTS', queue .. id .. ':lock') == 0 then
      count = count + 1
      call('LREM', queue .. 'active', 1, id)
      local job = call('HMGET', queue .. id, 'data', '@ending', 'atm')
      if job[2] or not job[1] then deleteJob(queue, id) else
        call('HINCRBY', queue .. id, 'stc', 1)
        if (tonumber(job[3]) or 0) > 0 then call('ZADD', queue .. 'retries', math.min(dueAtOf(queue, id), now), id) end
        putFirst(queue, id)
        emit(queue, 'stalled', id)
        markDue(queue)
      end
    end
  end
  return count
end

-- Leaves a notice for one bus, whose Watcher waits on this key.
local function tellBus(bus, notice)
  call('ZADD', root .. '@notices:' .. bus, 0, notice)
  call('PEXPIRE', root .. '@notices:' .. bus, 10000)
end
`;
