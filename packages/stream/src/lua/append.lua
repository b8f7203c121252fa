-- Renews the lease, appends frames and moves the cursor, all or nothing.
-- KEYS: stream, ledger, marks, lease
-- ARGV: token, lease time in ms, connected, epoch, expected cursor, new cursor, whether any frame is large,
--       then (epoch, frame) pairs
-- Result: the bytes of frames in the stream, or nil if the lease or the cursor is not as the reader left it
local stream, ledger, marks, lease = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local token, ttl, connected, epoch, expected, cursor, large = unpack(ARGV, 1, 7)

if redis.call('HGET', lease, 'token') ~= token
  or redis.call('HGET', ledger, epoch) ~= expected
  or redis.call('EXISTS', stream) == 0 then
  return nil
end
redis.call('HSET', lease, 'connected', connected)
redis.call('PEXPIRE', lease, ttl)

local bytes, id = 0, nil
for i = 8, #ARGV, 2 do
  id = redis.call('XADD', stream, '*', 'epoch', ARGV[i], 'frame', ARGV[i + 1])
  bytes = bytes + #ARGV[i + 1]
end
local appended = redis.call('HINCRBY', ledger, 'appended', bytes)
if id then
  redis.call('HSET', ledger, epoch, cursor)
  if large == '1' then redis.call('HSET', ledger, 'large', id) end
  -- A mark is the ledger as it stood at an entry: once that entry is done, so is all that it counts.
  redis.call('XADD', marks, id, unpack(redis.call('HGETALL', ledger)))
end
return appended - (redis.call('HGET', ledger, 'trimmed') or 0)
