-- Moves the ledger to a new generation of Postgres. If Postgres may now lack anything that the group has acknowledged,
-- each cursor goes back to its checkpoint, and the marks so far no longer count.
-- KEYS: stream, ledger, marks, saved
-- ARGV: group, the generation that the ledger is expected to have, the new one, '1' if commits are known to be lost,
--       then (epoch, checkpoint) pairs
-- Result: how many cursors went back, or nil if the ledger does not have the expected generation
local stream, ledger, marks, saved = unpack(KEYS)
local group, expected, generation, is_lost = unpack(ARGV, 1, 4)

if redis.call('EXISTS', stream) == 0 or (redis.call('HGET', ledger, 'generation') or '') ~= expected then return nil end

local function is_past(cursor, checkpoint)
  return cursor and cursor ~= '' and tonumber(cursor) > tonumber(checkpoint)
end

-- True if workers have read nothing beyond the checkpoints, as after a clean stop.
local function is_covered(delivered)
  if delivered == '0-0' then return true end
  local mark = redis.call('XRANGE', marks, delivered, delivered)[1]
  if not mark then return false end
  local cursors = named(mark[2])
  for i = 5, #ARGV, 2 do
    if is_past(cursors[ARGV[i]], ARGV[i + 1]) then return false end
  end
  return true
end

local is_in_doubt = is_lost == '1'
for _, info in ipairs(redis.call('XINFO', 'GROUPS', stream)) do
  info = named(info)
  if info.name == group and not is_covered(info['last-delivered-id']) then is_in_doubt = true end
end

redis.call('DEL', saved)
redis.call('HSET', ledger, 'generation', generation)
if not is_in_doubt then return 0 end

redis.call('HINCRBY', ledger, 'rewinds', 1)
local moved = 0
for i = 5, #ARGV, 2 do
  if is_past(redis.call('HGET', ledger, ARGV[i]), ARGV[i + 1]) then
    redis.call('HSET', ledger, ARGV[i], ARGV[i + 1])
    moved = moved + 1
  end
end
return moved
