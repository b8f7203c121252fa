#!lua
-- Renews the lease, appends frames and moves the cursor, all or nothing. The line above makes a Redis that
-- is out of memory refuse the script before it starts.
-- KEYS: stream, ledger, marks, lease
-- ARGV: token, lease time in ms, connected, epoch, expected cursor, new cursor, then (epoch, frame) pairs
-- Result: the bytes of frames in the stream, or nil if the lease or the cursor is not as the reader left it
local stream, ledger, marks, lease = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local token, ttl, connected, epoch, expected, cursor = unpack(ARGV, 1, 6)

if redis.call('HGET', lease, 'token') ~= token
  or redis.call('HGET', ledger, epoch) ~= expected
  or redis.call('EXISTS', stream) == 0 then
  return nil
end
redis.call('HSET', lease, 'connected', connected)
redis.call('PEXPIRE', lease, ttl)

local bytes, id = 0, nil
for i = 7, #ARGV, 2 do
  id = redis.call('XADD', stream, '*', 'epoch', ARGV[i], 'frame', ARGV[i + 1])
  bytes = bytes + #ARGV[i + 1]
end
local appended = redis.call('HINCRBY', ledger, 'appended', bytes)
if id then
  redis.call('HSET', ledger, epoch, cursor)
  -- A mark is the ledger as it stood at an entry: once that entry is done, so is all that it counts.
  redis.call('XADD', marks, id, unpack(redis.call('HGETALL', ledger)))
end
return appended - (redis.call('HGET', ledger, 'trimmed') or 0)
