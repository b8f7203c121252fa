-- Notes entries as revisions, and forgets the notes of entries that the stream no longer has.
-- KEYS: stream, revisions
-- ARGV: time, "DID ID", …
local stream, revisions = KEYS[1], KEYS[2]

local oldest = redis.call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
-- The removal comes first. A Redis that is out of memory refuses a script whose first write adds data, but lets a
-- script go on once it has written. This must succeed, since memory is freed only when workers finish their batches.
redis.call('ZREMRANGEBYSCORE', revisions, '-inf', oldest and '(' .. oldest[1]:match('%d+') or '+inf')
for i = 1, #ARGV, 2 do redis.call('ZADD', revisions, ARGV[i], ARGV[i + 1]) end
