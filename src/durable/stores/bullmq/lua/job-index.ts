// A queue's `@index` is a sorted set in the order of its members. Each is a heading of 16 characters
// (ALL, or a hash of a pulseId or a tag) and then a job's id, padded so that ids sort as numbers do.
//
// A tag is indexed as its job is added. The other entries are made later, by a walk along BullMQ's
// counter of ids. So jobs of earlier releases are found too, and one that ends soon costs nothing.
// An entry may outlive its job, since earlier releases know of no index: readers check each one.

/** The newest jobs of a queue are indexed only when someone searches it. */
export const UNINDEXED_JOBS = 10_000;

export const TAG_FUNCTIONS = `
local function headingOf(kind, text) return kind .. string.sub(redis.sha1hex(text), 1, 15) end
local function positionOf(id)
  if #id <= 16 and string.find(id, '^[1-9]%d*$') then return string.rep('0', 16 - #id) .. id end
  return 'x' .. id
end
-- \`@indexes\` lists the queues that have an index, each with how far its sweep has come.
local function noteIndex(queue) call('HSETNX', root .. '@indexes', queue, '-') end
local function indexTag(queue, id, tag)
  call('ZADD', queue .. '@index', '0', headingOf('t', tag) .. positionOf(id))
  noteIndex(queue)
end
`;

export const INDEX_FUNCTIONS = `${TAG_FUNCTIONS}
local ALL = 'a000000000000000'
local function idAt(position) return string.match(position, '^x(.*)') or string.match(position, '^0*(.*)') end
local function unindex(queue, id, heading, tag)
  local position = positionOf(id)
  if heading then call('ZREM', queue .. '@index', ALL .. position, heading .. position) end
  if tag then call('ZREM', queue .. '@index', headingOf('t', tag) .. position) end
end
`;

/** For the scripts that search. It follows `JOB_FUNCTIONS`. */
export const CATCH_UP_FUNCTIONS = `
-- Only its text has the correlationId of a job of an earlier release, or the pulseId of another producer's.
local function storedText(queue, id, name)
  local ok, value = pcall(function() return cjson.decode(call('HGET', queue .. id, 'data'))[name] end)
  return ok and type(value) == 'string' and value or nil
end
local function pulseIdOf(queue, id)
  local job = call('HMGET', queue .. id, '@pulseId', 'deid', 'opts')
  if not job[3] then return nil end
  local isOwn = string.find(job[3], '^{"priority":%d+,"de":')
  return job[1] or isOwn and job[2] or storedText(queue, id, 'id') or job[2] or ''
end
local function indexJob(queue, id)
  local pulseId = pulseIdOf(queue, id)
  if not pulseId then return end
  local heading, position = headingOf('p', pulseId), positionOf(id)
  call('HSET', queue .. id, '@indexed', heading)
  call('ZADD', queue .. '@index', '0', ALL .. position, '0', heading .. position)
end
local function idsIn(queue, lists, sets)
  local ids = {}
  local function gather(more) for _, id in ipairs(more) do ids[#ids + 1] = id end end
  for _, list in ipairs(lists) do gather(call('LRANGE', queue .. list, 0, -1)) end
  for _, set in ipairs(sets) do gather(call('ZRANGE', queue .. set, 0, -1)) end
  return ids, gather
end

-- Takes one step towards an index of all jobs but the newest \`spared\`. Gives whether it is there.
local function catchUp(queue, spared)
  local done, last = tonumber(call('HGET', queue .. 'meta', '@indexedTo')) or 0, tonumber(call('GET', queue .. 'id')) or 0
  if done >= last - spared then return true end
  if jobsIn(queue) <= math.min(STEP, last - done) then
    -- Reading the few jobs that are left is quicker than trying each id.
    for _, id in ipairs((idsIn(queue, { 'wait', 'paused', 'active' }, { 'prioritized', 'delayed', 'failed' }))) do
      indexJob(queue, id)
    end
    done = last
  else
    local from = done + 1
    done = math.min(done + STEP, last - spared)
    for id = from, done do indexJob(queue, whole(id)) end
  end
  call('HSET', queue .. 'meta', '@indexedTo', whole(done))
  noteIndex(queue)
  return done >= last - spared
end
`;
