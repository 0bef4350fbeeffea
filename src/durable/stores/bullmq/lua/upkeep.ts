import { CATCH_UP_FUNCTIONS, UNINDEXED_JOBS } from './job-index';
import { JOB_FUNCTIONS } from './jobs';
import { RUN_WHEN_FULL, script } from './script';

const FUNCTIONS = `${RUN_WHEN_FULL}${JOB_FUNCTIONS}${CATCH_UP_FUNCTIONS}`;

/** Argument: a queue. Takes a step with its index, and gives 1 if it is still behind. */
export const extendIndex = script<0 | 1>(
  'index',
  `${FUNCTIONS}
return catchUp(root .. ARGV[1] .. ':', ${UNINDEXED_JOBS}) and 0 or 1`,
);

/** Gives the queues that are known, or have left an index behind. */
export const listQueues = script<string[]>(
  'queues',
  `local names = call('HKEYS', root .. '@flows')
for _, queue in ipairs(call('HKEYS', root .. '@indexes')) do names[#names + 1] = string.sub(queue, #root + 1, -2) end
return names`,
);

/**
 * Argument: a queue. Removes some of the entries for jobs that an earlier release or another tool has
 * ended. Gives 1 if it found so many that another step is worth taking now.
 */
export const sweepQueue = script<0 | 1>(
  'sweep',
  `${FUNCTIONS}
local queue, stale = root .. ARGV[1] .. ':', 0
local function drop(set, member) stale = stale + call('ZREM', queue .. set, member) end

stale = call('ZREMRANGEBYRANK', queue .. '@throttled', 0,
  math.min(call('ZCOUNT', queue .. '@throttled', '-inf', now), STEP) - 1 - call('ZCARD', queue .. '@throttled'))
for _, id in ipairs(call('ZRANGEBYSCORE', queue .. 'retries', '-inf', now, 'LIMIT', 0, STEP)) do
  if call('EXISTS', queue .. id) == 0 or call('ZSCORE', queue .. 'failed', id) then drop('retries', id) end
end

local from, hasMore = call('HGET', root .. '@indexes', queue), false
if from then
  local members = call('ZRANGEBYLEX', queue .. '@index', from, '+', 'LIMIT', 0, STEP)
  for _, member in ipairs(members) do
    if call('EXISTS', queue .. idAt(string.sub(member, 17))) == 0 then drop('@index', member) end
  end
  hasMore = #members == STEP
  if call('EXISTS', queue .. '@index') == 0 then call('HDEL', root .. '@indexes', queue)
  else call('HSET', root .. '@indexes', queue, hasMore and '(' .. members[STEP] or '-') end
end

-- A job has at most three entries, so a larger index has stale ones further on.
local isBloated = hasMore and call('ZCARD', queue .. '@index') > 3 * jobsIn(queue) + STEP
return (stale >= STEP / 10 or isBloated) and 1 or 0`,
);
