// All that the transport knows of BullMQ beyond its public API: how it lays out a queue's keys, and
// how it makes a job. Each script does what the public API cannot, or does too slowly.
import { Job, Queue, Worker, type JobJson, type MinimalQueue } from 'bullmq';
import { PulseBusError } from '../../../core/errors';
import { RUN_WHEN_FULL, script } from './script';

/**
 * A job whose data stays JSON text. BullMQ's own parsing would throw on a malformed job before any
 * consumer saw it, and leave it to stall for ever.
 */
class TextJob extends Job<string> {
  static override fromJSON<Data, Result, Name extends string>(
    queue: MinimalQueue,
    json: JobJson,
    id?: string,
  ): Job<Data, Result, Name> {
    const job = super.fromJSON<Data, Result, Name>(queue, { ...json, data: '' }, id);
    job.data = json.data as Data;
    return job;
  }
}

export class TextQueue extends Queue<string> {
  protected override get Job(): typeof Job {
    return TextJob as typeof Job;
  }
}

export class TextWorker extends Worker<string> {
  protected override get Job(): typeof Job {
    return TextJob as typeof Job;
  }

  /** For how long it will take no job, having met the rate limit. It asks Redis again after `maxMs`. */
  limitedForMs(maxMs: number): number {
    const own = this as unknown as { limitUntil: number };
    own.limitUntil = Math.min(own.limitUntil, Date.now() + maxMs);
    return own.limitUntil - Date.now();
  }

  /** The job that `completeJob` has taken. */
  jobOf([id, data, attemptsMade, stalledCounter]: TakenJob): Job<string> {
    return Object.assign(new TextJob(this, '', data, {}, id), { attemptsMade, stalledCounter });
  }
}

/** BullMQ's own scripts, changed so that a full Redis lets them take, renew and recover jobs. */
export function runningWhenFull(command: string, lua: string): string {
  return /^\w+:\d/.test(command) ? RUN_WHEN_FULL + lua : lua;
}

const KEYS_USED =
  'id pc meta wait prioritized delayed active failed limiter marker events de'.split(' ');

/** Throws unless the installed BullMQ has the private parts that this file relies on. */
export function checkInternals(queue: TextQueue, key: string): void {
  const lacking = [
    ...KEYS_USED.filter((name) => queue.keys?.[name] !== key + name).map((name) => `key "${name}"`),
    ...('Job' in Queue.prototype && 'Job' in Worker.prototype ? [] : ['the "Job" getter']),
    ...(String(Worker).includes('this.limitUntil') ? [] : ['"limitUntil"']),
  ];
  if (lacking.length === 0) return;
  throw new PulseBusError(
    'MISSING_PEER',
    `pulsebus/bullmq cannot work with this release of bullmq, which has changed ${lacking.join(', ')}. Upgrade pulsebus, or run: npm install bullmq@6.7`,
  );
}

/** Lua functions on a queue, for other scripts. `queue` is the start of its keys. */
export const QUEUE_FUNCTIONS = `
local function backlogOf(queue)
  return call('LLEN', queue .. 'wait') + call('ZCARD', queue .. 'prioritized')
    + call('ZCARD', queue .. 'delayed') + call('LLEN', queue .. 'active')
end
local function holdsPulses(queue)
  local id = call('ZRANGE', queue .. 'prioritized', 0, 0)[1] or call('ZRANGE', queue .. 'delayed', 0, 0)[1]
    or call('LINDEX', queue .. 'wait', 0) or call('LINDEX', queue .. 'active', 0)
  return id and string.find(call('HGET', queue .. id, 'data') or '', '^{"version":%d+,"type":') ~= nil
end
local function findQueues(root, pattern, cursor)
  local page, names = call('SCAN', cursor, 'MATCH', pattern .. '*:meta', 'COUNT', 10000), {}
  for _, key in ipairs(page[2]) do names[#names + 1] = string.match(string.sub(key, #root + 1), '^([^:]+):meta$') end
  return page[1], names
end
`;

/**
 * Lua for `Queue.add` with a priority and deduplication, for many jobs in one call. A script opens
 * a queue once for up to `count` jobs, adds them, and then wakes the consumers.
 */
export const ADD_FUNCTIONS = `
local function openQueue(key, count)
  return {
    key = key,
    id = call('INCRBY', key .. 'id', count) - count,
    place = call('INCRBY', key .. 'pc', count) - count,
    maxEvents = call('HGET', key .. 'meta', 'opts.maxLenEvents') or '10000',
  }
end
local function enqueue(queue, id, type, text, options, pulseId, rank, delay, now)
  local key = queue.key
  call('HSET', key .. id, 'name', type, 'data', text, 'opts', options, 'timestamp', now,
    'delay', delay, 'priority', rank, 'deid', pulseId)
  call('XADD', key .. 'events', 'MAXLEN', '~', queue.maxEvents, '*', 'event', 'added', 'jobId', id, 'name', type)
  if delay == '0' then
    queue.place, queue.hasWaiting = queue.place + 1, true
    call('XADD', key .. 'events', '*', 'event', 'waiting', 'jobId', id)
    return call('ZADD', key .. 'prioritized', string.format('%d', rank * 2^32 + queue.place % 2^32), id)
  end
  local first = (now + delay) * 4096
  local last = call('ZREVRANGEBYSCORE', key .. 'delayed', first + 4095, first, 'WITHSCORES', 'LIMIT', 0, 1)[2]
  queue.hasDelayed = true
  call('XADD', key .. 'events', '*', 'event', 'delayed', 'jobId', id, 'delay', now + delay)
  call('ZADD', key .. 'delayed', last and math.min(last + 1, first + 4095) or first, id)
end
local function addJob(queue, type, text, pulseId, rank, delay, now, windowMs)
  local id, mark = string.format('%d', queue.id + 1), queue.key .. 'de:' .. pulseId
  if not call('SET', mark, id, 'PX', windowMs, 'NX') then return end
  queue.id = queue.id + 1
  local options = '{"priority":' .. rank .. ',"de":{"id":' .. cjson.encode(pulseId) .. ',"ttl":' .. windowMs
    .. (delay == '0' and '}}' or '},"delay":' .. delay .. '}')
  local ok, failure = pcall(enqueue, queue, id, type, text, options, pulseId, rank, delay, now)
  if ok then return end
  -- With the mark left, the next send of this pulse would pass for a duplicate.
  call('DEL', mark, queue.key .. id)
  error(failure, 0)
end
local function wakeConsumers(queue)
  local key = queue.key
  if queue.hasWaiting then call('ZADD', key .. 'marker', '0', '0') end
  if queue.hasDelayed then
    call('ZADD', key .. 'marker', call('ZRANGE', key .. 'delayed', 0, 0, 'WITHSCORES')[2] / 4096, '1')
  end
end
`;

/**
 * Arguments: the time, then queue names. One script counts all, since a pulse that moves from one
 * flow to another could slip between two. It also gives why Redis refuses writes, if it does.
 */
export const measureQueues = script<
  [refusal: string, ...depths: [queued: number, running: number, oldestWaitingMs: number][]]
>(
  'measure',
  `local refusal = (redis.pcall('SET', KEYS[1] .. ':none', '', 'XX') or {}).err or ''
if string.find(refusal, 'READONLY') then return redis.error_reply(refusal) end
local now, reply = tonumber(ARGV[1]), { refusal }
for index = 2, #ARGV do
  local queue = KEYS[1] .. ARGV[index] .. ':'
  local prioritized, delayed, retries = queue .. 'prioritized', queue .. 'delayed', queue .. 'retries'
  local queued = call('LLEN', queue .. 'wait') + call('ZCARD', prioritized)
    + call('ZCOUNT', delayed, '-inf', (now + 1) * 4096 - 1) + call('ZCOUNT', retries, '(' .. ARGV[1], '+inf')
  -- A retry is noted a moment before BullMQ delays it, so the last may be due later than noted.
  local last = call('ZRANGE', retries, -1, -1)[1]
  if queued == 0 and last and call('ZSCORE', delayed, last) then queued = 1 end

  local oldest = now
  local function consider(id)
    if not id then return end
    local job = call('HMGET', queue .. id, 'dueAt', 'timestamp', 'opts')
    local delay = string.match(job[3] or '', '"delay":(%d+)') or 0
    oldest = math.min(oldest, tonumber(job[1]) or (tonumber(job[2]) or now) + delay)
  end
  consider(call('LINDEX', queue .. 'wait', -1))
  consider(call('ZRANGE', delayed, 0, 0)[1])
  local from = 0
  for _ = 1, 32 do
    local head = call('ZRANGEBYSCORE', prioritized, from, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)
    if not head[1] then break end
    consider(head[1])
    from = (math.floor(head[2] / 2^32) + 1) * 2^32
  end
  reply[index] = { queued, call('LLEN', queue .. 'active'), now - oldest }
end
return reply`,
);

type TakenJob = [id: string, data: string, attemptsMade: number, redeliveries: number];

/**
 * Arguments: id, token, the time, and a lock's duration if it is to take the next job. It is
 * `moveToCompleted` for the common case, with less to send and to parse. It leaves the rest to BullMQ, and
 * says which: `'complete'` if it has done nothing, and `'take'` if it could not take the next.
 */
export const completeJob = script<TakenJob | 'complete' | 'take' | null>(
  'complete',
  `local queue, id, token, now = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
local function isPlain(job) return job[1] and string.find(job[1], '"ttl":', 1, true) and not job[2] and not job[3] end
local key, events = queue .. id, queue .. 'events'
if call('GET', key .. ':lock') ~= token or not isPlain(call('HMGET', key, 'opts', 'rjk', 'parentKey')) then return 'complete' end
call('DEL', key, key .. ':lock', key .. ':logs')
call('LREM', queue .. 'active', '-1', id)
local meta = call('HMGET', queue .. 'meta', 'opts.maxLenEvents', 'paused', 'concurrency', 'max')
call('XADD', events, 'MAXLEN', '~', meta[1] or '10000', '*', 'event', 'completed', 'jobId', id, 'returnvalue', 'null', 'prev', 'active')
if not ARGV[4] then return end
local delayedUntil = call('ZRANGE', queue .. 'delayed', '0', '0', 'WITHSCORES')[2]
if meta[2] or meta[3] or meta[4] or delayedUntil and delayedUntil / 4096 < now + 1
  or call('EXISTS', queue .. 'wait') == 1 then return 'take' end
id = call('ZRANGE', queue .. 'prioritized', '0', '0')[1]
if not id then return end
key = queue .. id
local job = call('HMGET', key, 'opts', 'rjk', 'parentKey', 'data', 'atm', 'stc', 'ats')
if not isPlain(job) then return 'take' end
call('ZREM', queue .. 'prioritized', id)
call('LPUSH', queue .. 'active', id)
call('SET', key .. ':lock', token, 'PX', ARGV[4])
call('HSET', key, 'processedOn', now, 'ats', job[7] and job[7] + 1 or '1')
call('XADD', events, '*', 'event', 'active', 'jobId', id, 'prev', 'waiting')
return { id, job[4], tonumber(job[5]) or 0, tonumber(job[6]) or 0 }`,
);

/**
 * Arguments: id, token. Unlike `moveToWait`, it keeps the order of the jobs that go back, wakes
 * another consumer, and returns the job's share of the rate limit.
 */
export const giveJobBack = script<null>(
  'giveBack',
  `${RUN_WHEN_FULL}local queue, id = KEYS[1], ARGV[1]
local holder = call('GET', queue .. id .. ':lock')
if holder and holder ~= ARGV[2] or call('LREM', queue .. 'active', 1, id) == 0 then return end
call('DEL', queue .. id .. ':lock')
local rank = tonumber(call('HGET', queue .. id, 'priority')) or 0
if rank == 0 then
  call('RPUSH', queue .. 'wait', id)
else
  -- Just below the scores of its own priority, in the order of the sends.
  call('ZADD', queue .. 'prioritized', rank * 2^32 - 2^31 + (tonumber(id) or 0) % 2^31, id)
end
if (tonumber(call('GET', queue .. 'limiter')) or 0) > 0 then call('DECR', queue .. 'limiter') end
call('ZADD', queue .. 'marker', 0, '0')`,
);

/**
 * Arguments: id, data, token, lock duration, and the attempts made, or '' for any. Takes back a job
 * whose lock was lost, so that its outcome can be recorded. It compares the data because a failover
 * can give the id to another job.
 */
export const reclaimJob = script<0 | 1>(
  'reclaim',
  `${RUN_WHEN_FULL}local queue, id = KEYS[1], ARGV[1]
local job = call('HMGET', queue .. id, 'data', 'atm', 'finishedOn')
if job[1] ~= ARGV[2] or ARGV[5] ~= '' and (job[3] or ARGV[5] ~= (job[2] or '0')) then return 0 end
for _, list in ipairs({ 'wait', 'active' }) do call('LREM', queue .. list, -1, id) end
for _, set in ipairs({ 'prioritized', 'delayed', 'failed' }) do call('ZREM', queue .. set, id) end
if ARGV[5] == '' then call('ZREM', queue .. 'retries', id) end
call('LPUSH', queue .. 'active', id)
call('SET', queue .. id .. ':lock', ARGV[3], 'PX', ARGV[4])
return 1`,
);

/** Arguments: id, due time. BullMQ knows a job that waits for a retry only as delayed. */
export const noteRetry = script<null>(
  'noteRetry',
  `${RUN_WHEN_FULL}if call('EXISTS', KEYS[1] .. ARGV[1]) == 0 then return end
call('HSET', KEYS[1] .. ARGV[1], 'dueAt', ARGV[2])
call('ZADD', KEYS[1] .. 'retries', ARGV[2], ARGV[1])`,
);

/** Arguments: id, the time. Clears a failed job's counts of attempts and redeliveries. */
export const resetFailedJob = script<null>(
  'reset',
  `if not call('ZSCORE', KEYS[1] .. 'failed', ARGV[1]) then return end
call('HDEL', KEYS[1] .. ARGV[1], 'atm', 'ats', 'stc')
call('HSET', KEYS[1] .. ARGV[1], 'dueAt', ARGV[2])`,
);
