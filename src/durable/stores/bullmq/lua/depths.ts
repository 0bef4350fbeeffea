// BullMQ knows a job that waits for a retry, or for a rate limit, only as delayed. The sets `retries`
// and `@throttled` tell them apart. Each script takes the names of queues.
import { JOB_FUNCTIONS } from './jobs';
import { script } from './script';

/** Follows `JOB_FUNCTIONS`. */
export const DEPTH_FUNCTIONS = `
local function countsOf(queue)
  local function notDue(set) return call('ZCOUNT', queue .. set, now + 1, '+inf') end
  local due, retrying = call('ZCOUNT', queue .. 'delayed', '-inf', lastDueScore), call('ZCARD', queue .. 'retries')
  local retryingLater, throttled = notDue('retries'), notDue('@throttled')
  return {
    math.max(call('ZCARD', queue .. 'delayed') - due - retryingLater - throttled, 0),
    math.max(readyIn(queue) + due - (retrying - retryingLater), 0) + throttled,
    retrying,
    call('LLEN', queue .. 'active'),
    call('ZCARD', queue .. 'failed'),
  }
end
`;

export const countJobs = script<
  [delayed: number, waiting: number, retrying: number, running: number, dead: number][]
>(
  'count',
  `${JOB_FUNCTIONS}${DEPTH_FUNCTIONS}
local reply = {}
for index, name in ipairs(ARGV) do reply[index] = countsOf(root .. name .. ':') end
return reply`,
);

export const glanceAtQueues = script<
  [oldestWaitingMs: number | null, nextDueInMs: number | null, isBusy: 0 | 1, isPaused: 0 | 1][]
>(
  'glance',
  `${JOB_FUNCTIONS}
local function oldestWaitingMs(queue)
  local oldest
  local function consider(id)
    if id then oldest = math.min(oldest or now, dueAtOf(queue, id)) end
  end
  consider(call('LINDEX', queue .. 'wait', -1) or call('LINDEX', queue .. 'paused', -1))
  consider(call('ZRANGEBYSCORE', queue .. 'delayed', '-inf', lastDueScore, 'LIMIT', 0, 1)[1])
  -- The first job of each of the highest priorities, and of the lowest, which is the likeliest to starve.
  local function considerFrom(score)
    local head = call('ZRANGEBYSCORE', queue .. 'prioritized', score, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)
    consider(head[1])
    return head[1] and (math.floor(head[2] / 2^31) + 1) * 2^31
  end
  local from = 0
  for _ = 1, 32 do from = from and considerFrom(from) end
  if from then
    considerFrom(math.floor(call('ZRANGE', queue .. 'prioritized', -1, -1, 'WITHSCORES')[2] / 2^32) * 2^32)
  end
  return oldest and now - oldest or false
end

local reply = {}
for index, name in ipairs(ARGV) do
  local queue = root .. name .. ':'
  local function endsInDelayed(set)
    local last = call('ZRANGE', queue .. set, -1, -1)[1]
    return last and call('ZSCORE', queue .. 'delayed', last)
  end
  local waitedMs = oldestWaitingMs(queue)
  local next = call('ZRANGEBYSCORE', queue .. 'delayed', lastDueScore + 1, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]
  local isBusy = waitedMs or call('EXISTS', queue .. 'active') == 1 or endsInDelayed('retries') or endsInDelayed('@throttled')
  reply[index] = {
    waitedMs, next and math.floor(next / 4096) - now or false, isBusy and 1 or 0, call('HEXISTS', queue .. 'meta', 'paused'),
  }
end
return reply`,
);
