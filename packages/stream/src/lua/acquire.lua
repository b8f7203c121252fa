-- Takes a source's lease, and moves its cursor up to the checkpoint if Redis is behind that.
-- KEYS: lease, ledger, saved
-- ARGV: token, lease time in ms, epoch, checkpoint ('' for none), the checkpoint's generation ('' for any)
-- Result: the cursor ('' for none), or nil while another reader holds the lease or the ledger has another generation
local lease, ledger, saved = unpack(KEYS)
local token, ttl, epoch, checkpoint, generation = unpack(ARGV)

if generation ~= '' and redis.call('HGET', ledger, 'generation') ~= generation then return nil end
local holder = redis.call('HGET', lease, 'token')
if holder and holder ~= token then return nil end
redis.call('HSET', lease, 'token', token, 'connected', '0')
redis.call('PEXPIRE', lease, ttl)

local cursor = redis.call('HGET', ledger, epoch) or ''
if checkpoint ~= '' and (cursor == '' or tonumber(cursor) < tonumber(checkpoint)) then cursor = checkpoint end
redis.call('HSET', ledger, epoch, cursor)
local field = generation .. ' ' .. epoch
if checkpoint ~= '' and tonumber(checkpoint) > tonumber(redis.call('HGET', saved, field) or -1) then
  redis.call('HSET', saved, field, checkpoint)
end
return cursor
