-- Lets one request start, or says how long to wait.
-- KEYS: host (hash), bucket (hash), in flight to the host, unanswered in the bucket (both by expiry), starts
-- ARGV: ticket, its life in ms, concurrency, reserve, quota, the quota's period in ms, interval in ms, and
--       how long in ms a first request has the host to itself (0 for as long as it takes)
-- Result: ['go', the bucket's window number, 1 if concurrency is the only limit] or [why not, ms to wait]
local host_key, bucket_key, flying, unanswered, starts = unpack(KEYS)
local ticket = ARGV[1]
local life, concurrency, reserve = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local quota, period, interval, alone_ms = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local host, bucket = named(redis.call('HGETALL', host_key)), named(redis.call('HGETALL', bucket_key))

local function left(deadline) return (tonumber(deadline) or 0) - now end
if left(host.cool_until) > 0 then return { host.cause, left(host.cool_until) } end

-- A request whose process died has gone, but the host may have counted it.
redis.call('ZREMRANGEBYSCORE', flying, '-inf', now)
local lost = redis.call('ZREMRANGEBYSCORE', unanswered, '-inf', now)
if lost > 0 and bucket.remaining then bucket.remaining = redis.call('HINCRBY', bucket_key, 'remaining', -lost) end

-- A new window begins unknown: others at this address may have been spending it.
if bucket.remaining and left(bucket.reset_at) <= 0 then
  redis.call('HDEL', bucket_key, 'remaining')
  bucket.remaining = nil
  bucket.window = redis.call('HINCRBY', bucket_key, 'window', 1)
end

local in_flight, waiting = redis.call('ZCARD', flying), redis.call('ZCARD', unanswered)
if bucket.remaining then
  local kept = reserve < 1 and math.ceil(reserve * bucket.limit) or reserve
  if bucket.remaining - kept <= 0 then return { 'budget', left(bucket.reset_at) } end
  -- Some of the unanswered may already be counted in remaining, which only their replies will show.
  if bucket.remaining - kept - waiting <= 0 then return { 'busy', 0 } end
end
local is_probing = (not host.answered and in_flight > 0) or (not bucket.remaining and not bucket.free and waiting > 0)
if is_probing and (alone_ms == 0 or left(host.started_at) + alone_ms > 0) then return { 'busy', 0 } end
if in_flight + 1 > math.min(concurrency, tonumber(host.cap) or concurrency) then return { 'busy', 0 } end

if interval > 0 and left(host.started_at) + interval > 0 then return { 'quota', left(host.started_at) + interval } end
if quota > 0 then
  local wait = left(redis.call('LINDEX', starts, quota - 1)) + period
  if wait > 0 then return { 'quota', wait } end
  redis.call('LPUSH', starts, now)
  redis.call('LTRIM', starts, 0, quota - 1)
  redis.call('PEXPIRE', starts, period)
end

if interval > 0 or not is_probing then redis.call('HSET', host_key, 'started_at', now) end
if redis.call('PTTL', host_key) < life + interval then redis.call('PEXPIRE', host_key, life + interval) end
for _, set in ipairs({ flying, unanswered }) do
  redis.call('ZADD', set, now + life, ticket)
  redis.call('PEXPIRE', set, life * 2)
end
local is_well = host.answered and not host.cap and tonumber(host.failures) == 0
local is_unlimited = is_well and bucket.free and quota == 0 and interval == 0
return { 'go', tonumber(bucket.window) or 0, is_unlimited and 1 or 0 }
