-- Trims what every group has finished with, and finds how far this group has come.
-- KEYS: stream, ledger, marks
-- ARGV: group, the generation of Postgres that the result is for ('' for any)
-- Result: the ledger as it stood at the newest mark that the group has finished, as field, value, …
local stream, ledger, marks = KEYS[1], KEYS[2], KEYS[3]

local function earlier(a, b)
  local a_ms, a_n = a:match('(%d+)-(%d+)')
  local b_ms, b_n = b:match('(%d+)-(%d+)')
  if a_ms ~= b_ms then return tonumber(a_ms) < tonumber(b_ms) and a or b end
  return tonumber(a_n) < tonumber(b_n) and a or b
end

-- The lowest id that a group has pending or has yet to read.
local function frontier(group)
  local ms, n = group['last-delivered-id']:match('(%d+)-(%d+)')
  local unread = string.format('%s-%.0f', ms, n + 1)
  if group.pending == 0 then return unread end
  return earlier(unread, redis.call('XPENDING', stream, group.name)[2])
end

local function mark_before(id)
  return redis.call('XREVRANGE', marks, '(' .. id, '-', 'COUNT', 1)[1]
end

if redis.call('EXISTS', stream) == 0 then return {} end
local ours, lowest
for _, info in ipairs(redis.call('XINFO', 'GROUPS', stream)) do
  local group = named(info)
  local id = frontier(group)
  if group.name == ARGV[1] then ours = id end
  lowest = lowest and earlier(lowest, id) or id
end
-- A missing group is about to be created at the start of the stream, so all of it is unread.
if not ours then return {} end

redis.call('XTRIM', stream, 'MINID', lowest)
local trimmed = mark_before(lowest)
if trimmed then
  redis.call('XTRIM', marks, 'MINID', trimmed[1])
  redis.call('HSET', ledger, 'trimmed', named(trimmed[2]).appended)
end

local finished = mark_before(ours)
if not finished then return {} end
-- A mark from before a rewind counts entries whose commits may be lost.
local generation, rewinds = unpack(redis.call('HMGET', ledger, 'generation', 'rewinds'))
if (ARGV[2] ~= '' and ARGV[2] ~= generation) or (named(finished[2]).rewinds or false) ~= rewinds then return {} end
return finished[2]
