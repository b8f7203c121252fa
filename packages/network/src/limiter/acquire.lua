-- Lets a block of requests start, as many as there is room for, and says how long the rest must wait.
-- KEYS: host (hash), bucket (hash), in flight to the host, unanswered in the bucket (both by expiry), starts
-- ARGV: a JSON object of prefix (the tickets are prefix1, prefix2…), wanted, life (of a ticket, in ms), concurrency,
--       reserve, quota, period (the quota's, in ms), interval (ms), alone (how long in ms a first request has the
--       host to itself; 0 for as long as it takes), and share (of each limit, that these requests may use)
-- Result: [how many may start, the bucket's window number, why the rest may not, ms for them to wait]
local host_key, bucket_key, flying, unanswered, starts = unpack(KEYS)
local ask = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local host, bucket = named(redis.call('HGETALL', host_key)), named(redis.call('HGETALL', bucket_key))

local function left(deadline) return (tonumber(deadline) or 0) - now end
local function share_of(limit) return math.ceil(limit * ask.share) end
if left(host.cool_until) > 0 then return { 0, 0, host.cause, left(host.cool_until) } end

-- Expired tickets belong to processes that died. The host may have counted their requests, so charge the
-- budget.
redis.call('ZREMRANGEBYSCORE', flying, '-inf', now)
local lost = redis.call('ZREMRANGEBYSCORE', unanswered, '-inf', now)
if lost > 0 and bucket.remaining then bucket.remaining = redis.call('HINCRBY', bucket_key, 'remaining', -lost) end

-- A new window's budget is unknown until a reply states it: other clients at this IP address may have spent
-- some.
if bucket.remaining and left(bucket.reset_at) <= 0 then
  redis.call('HDEL', bucket_key, 'remaining')
  bucket.remaining = nil
  bucket.window = redis.call('HINCRBY', bucket_key, 'window', 1)
end

local granted, cause, wait = ask.wanted, '', 0
local function allow(count, why, ms)
  count = math.max(math.floor(count), 0)
  if count < granted then granted, cause, wait = count, why, ms end
end

local in_flight, waiting = redis.call('ZCARD', flying), redis.call('ZCARD', unanswered)
if bucket.remaining then
  local kept = ask.reserve < 1 and math.ceil(ask.reserve * bucket.limit) or ask.reserve
  local spare = bucket.remaining - math.max(kept, bucket.limit - share_of(bucket.limit))
  allow(spare, 'budget', left(bucket.reset_at))
  -- Unanswered requests may or may not be counted in `remaining` yet. Assume not, until their replies show
  -- it.
  allow(spare - waiting, 'busy', 0)
end

-- Send a single probe until the host has answered and has shown whether this bucket has a limit.
local is_unknown = not host.answered or (not bucket.remaining and not bucket.free)
local is_probed = is_unknown and (host.answered and waiting or in_flight) > 0
if is_unknown and not is_probed then allow(1, 'busy', 0) end
if is_probed and (ask.alone == 0 or left(host.started_at) + ask.alone > 0) then allow(0, 'busy', 0) end
allow(share_of(math.floor(math.min(ask.concurrency, tonumber(host.cap) or ask.concurrency))) - in_flight, 'busy', 0)

if ask.interval > 0 then
  local ms = left(host.started_at) + ask.interval
  if ms > 0 then allow(0, 'quota', ms) else allow(1, 'quota', ask.interval) end
end
if ask.quota > 0 then
  -- `starts` has the start times, newest first. A request may start once the one `quota` places before it is
  -- a period old.
  for taken = 0, granted - 1 do
    local place = share_of(ask.quota) - 1 - taken
    local ms = place < 0 and ask.period or left(redis.call('LINDEX', starts, place)) + ask.period
    if ms > 0 then
      allow(taken, 'quota', ms)
      break
    end
  end
  for _ = 1, granted do redis.call('LPUSH', starts, now) end
  redis.call('LTRIM', starts, 0, ask.quota - 1)
  redis.call('PEXPIRE', starts, ask.period)
end

if granted > 0 then
  if ask.interval > 0 or (is_unknown and not is_probed) then
    redis.call('HSET', host_key, 'started_at', now)
    local life = ask.life + ask.interval
    if redis.call('PTTL', host_key) < life then redis.call('PEXPIRE', host_key, life) end
  end
  local tickets, expiry = {}, string.format('%d', now + ask.life)
  for n = 1, granted do tickets[2 * n - 1], tickets[2 * n] = expiry, ask.prefix .. string.format('%d', n) end
  for _, set in ipairs({ flying, unanswered }) do
    redis.call('ZADD', set, unpack(tickets))
    redis.call('PEXPIRE', set, ask.life * 2)
  end
end
return { granted, tonumber(bucket.window) or 0, cause, wait }
