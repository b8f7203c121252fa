-- Takes a source's lease, and moves its cursor up to the checkpoint if Redis is behind that.
-- KEYS: lease, ledger
-- ARGV: token, lease time in ms, epoch, checkpoint ('' for none)
-- Result: the cursor ('' for none), or nil while another reader holds the lease
local lease, ledger = KEYS[1], KEYS[2]
local token, ttl, epoch, checkpoint = ARGV[1], ARGV[2], ARGV[3], ARGV[4]

local holder = redis.call('HGET', lease, 'token')
if holder and holder ~= token then return nil end
redis.call('HSET', lease, 'token', token, 'connected', '0')
redis.call('PEXPIRE', lease, ttl)

local cursor = redis.call('HGET', ledger, epoch) or ''
if checkpoint ~= '' and (cursor == '' or tonumber(cursor) < tonumber(checkpoint)) then cursor = checkpoint end
redis.call('HSET', ledger, epoch, cursor)
return cursor
