-- Notes entries as revisions, and forgets the notes of entries that the stream no longer has.
-- KEYS: stream, revisions
-- ARGV: time, "DID ID", …
local stream, revisions = KEYS[1], KEYS[2]

local oldest = redis.call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
-- Removing comes first: a Redis that is out of memory lets a script go on once it has written, and only workers that
-- finish their batches can free that memory.
redis.call('ZREMRANGEBYSCORE', revisions, '-inf', oldest and '(' .. oldest[1]:match('%d+') or '+inf')
for i = 1, #ARGV, 2 do redis.call('ZADD', revisions, ARGV[i], ARGV[i + 1]) end
