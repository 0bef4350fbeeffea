// A space has three keys. `@records:<space>` is a hash of each record's revision, expiry, label and text.
// `@labels:<space>` orders the keys under "*" and under their labels, and `@expiries:<space>` by expiry.
// Spaces, keys and labels arrive as JSON, so none holds a line break.
import { RUN_WHEN_FULL, script } from './script';

export type RecordReply = [key: string, revision: string, label: string, text: string];

const FUNCTIONS = `${RUN_WHEN_FULL}
local function keysOf(space) return root .. '@records:' .. space, root .. '@labels:' .. space, root .. '@expiries:' .. space end

-- Gives the record even if it has expired, and then whether it is live.
local function read(space, key)
  local value = call('HGET', (keysOf(space)), key)
  if not value then return nil end
  local revision, expiresAt, label, text = string.match(value, '^(%d+) (%d*) ([^\\n]*)\\n(.*)')
  return { key, revision, label, text }, expiresAt == '' or tonumber(expiresAt) > now
end

local function remove(space, key, record)
  local records, labels, expiries = keysOf(space)
  call('ZREM', expiries, key)
  call('HDEL', records, key)
  call('ZREM', labels, '*\\n' .. key, (record and record[3] or '') .. '\\n' .. key)
end

-- Gives whether more have expired than it has removed.
local function removeExpired(space, most)
  local keys = call('ZRANGEBYSCORE', select(3, keysOf(space)), '-inf', now, 'LIMIT', 0, most)
  for _, key in ipairs(keys) do remove(space, key, (read(space, key))) end
  return #keys == most
end
`;

/** Arguments: the space, then the keys. */
export const getRecords = script<(RecordReply | null)[]>(
  'getRecords',
  `${FUNCTIONS}
local reply = {}
for at = 2, #ARGV do
  local record, isLive = read(ARGV[1], ARGV[at])
  reply[at - 1] = isLive and record or false
end
return reply`,
);

/** Arguments: the space, a label or "*", the key to begin after, and the limit. */
export const pageOfRecords = script<[next: string | null, records: RecordReply[]]>(
  'pageOfRecords',
  `${FUNCTIONS}
local space, heading, limit = ARGV[1], ARGV[2] .. '\\n', math.min(ARGV[4], STEP)
local members = call('ZRANGEBYLEX', select(2, keysOf(space)), '(' .. heading .. ARGV[3], '(' .. heading .. '~', 'LIMIT', 0, limit + 1)
local records, key = {}, nil
for index = 1, math.min(#members, limit) do
  key = string.sub(members[index], #heading + 1)
  local record, isLive = read(space, key)
  if isLive then records[#records + 1] = record end
end
return { #members > limit and key, records }`,
);

/** Arguments: the space, and a label or "*". Gives null if it is to be called again. */
export const tallyRecords = script<number | null>(
  'tallyRecords',
  `${FUNCTIONS}
if removeExpired(ARGV[1], STEP) then return nil end
return call('ZLEXCOUNT', select(2, keysOf(ARGV[1])), '(' .. ARGV[2] .. '\\n', '(' .. ARGV[2] .. '\\n~')`,
);

/**
 * Arguments, for each write: the space, the key, the revision to expect, the label, the time to live
 * and the text. Each of the last four may be ''.
 */
export const putRecords = script<(0 | 1)[]>(
  'putRecords',
  `${FUNCTIONS}
local function write(space, key, expected, label, lifeMs, text)
  local record, isLive = read(space, key)
  local revision = isLive and tonumber(record[2]) or 0
  if expected ~= '' and tonumber(expected) ~= revision then return 0 end
  if record then remove(space, key, record) end
  if text == '' then return 1 end
  local records, labels, expiries = keysOf(space)
  local expiresAt = lifeMs == '' and '' or whole(now + lifeMs)
  call('HSET', records, key, whole(revision + 1) .. ' ' .. expiresAt .. ' ' .. label .. '\\n' .. text)
  call('ZADD', labels, 0, '*\\n' .. key)
  if label ~= '' then call('ZADD', labels, 0, label .. '\\n' .. key) end
  if lifeMs ~= '' then
    call('ZADD', expiries, expiresAt, key)
    call('SADD', root .. '@spaces', space)
  end
  return 1
end
local reply = {}
for at = 1, #ARGV, 6 do reply[#reply + 1] = write(unpack(ARGV, at, at + 5)) end
return reply`,
);

/** Gives 1 if more have expired than it has removed. */
export const expireRecords = script<0 | 1>(
  'expireRecords',
  `${FUNCTIONS}
for _, space in ipairs(call('SMEMBERS', root .. '@spaces')) do
  if removeExpired(space, STEP) then return 1 end
  if call('EXISTS', (select(3, keysOf(space)))) == 0 then call('SREM', root .. '@spaces', space) end
end
return 0`,
);
