-- Renews the lease, appends frames and moves the cursor, all or nothing.
-- KEYS: stream, ledger, marks, lease, heard
-- ARGV: token, lease time in ms, connected, epoch, expected cursor, new cursor, whether any frame is large,
--       the frames' format, the newest one's time ('' if unknown), then (epoch, frame) pairs
-- Result: the bytes of frames in the stream, or nil if the lease or the cursor is not as the reader left it
local stream, ledger, marks, lease, heard = unpack(KEYS)
local token, ttl, connected, epoch, expected, cursor, large, format, time = unpack(ARGV, 1, 9)

if redis.call('HGET', lease, 'token') ~= token
  or redis.call('HGET', ledger, epoch) ~= expected
  or redis.call('EXISTS', stream) == 0 then
  return nil
end
redis.call('HSET', lease, 'connected', connected)
redis.call('PEXPIRE', lease, ttl)

local bytes, id = 0, nil
for i = 10, #ARGV, 2 do
  id = redis.call('XADD', stream, '*', 'epoch', ARGV[i], format, ARGV[i + 1])
  bytes = bytes + #ARGV[i + 1]
end
local appended = redis.call('HINCRBY', ledger, 'appended', bytes)
if id then
  redis.call('HSET', ledger, epoch, cursor)
  redis.call('HSET', heard, 'entry', id, 'time', time)
  if large == '1' then redis.call('HSET', ledger, 'large', id) end
  -- A mark is a copy of the ledger at an entry. Once all up to that entry is acknowledged, its cursors are
  -- checkpoints.
  redis.call('XADD', marks, id, unpack(redis.call('HGETALL', ledger)))
end
return appended - (redis.call('HGET', ledger, 'trimmed') or 0)
