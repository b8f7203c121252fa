-- Gives up a lease, if it is still this reader's.
-- KEYS: lease
-- ARGV: token
if redis.call('HGET', KEYS[1], 'token') == ARGV[1] then redis.call('DEL', KEYS[1]) end
