-- Learns from what became of a request.
-- KEYS: as for acquire.lua
-- ARGV: a JSON object of ticket, life, concurrency, window; ended, if its slot is to be freed; outcome ('ok',
--       'throttled', 'failed' or none); and where the reply gave them, budget and retryAfterMs
local host_key, bucket_key, flying, unanswered = unpack(KEYS)
local report = cjson.decode(ARGV[1])
local outcome, budget = report.outcome, report.budget
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local host, bucket = named(redis.call('HGETALL', host_key)), named(redis.call('HGETALL', bucket_key))
local FAILURES_TO_TRIP, IDLE_MS = 5, 600000
-- Two readings of one window's reset differ by no more than this: each is rounded, and so is its Date.
local SAME_WINDOW_MS = 2500

local function keep(key, ms)
  if redis.call('PTTL', key) < ms + IDLE_MS then redis.call('PEXPIRE', key, ms + IDLE_MS) end
end

if report.ended then
  redis.call('ZREM', flying, report.ticket)
else
  for _, set in ipairs({ flying, unanswered }) do
    redis.call('ZADD', set, 'XX', now + report.life, report.ticket)
    redis.call('PEXPIRE', set, report.life * 2)
  end
end
if not outcome then return end

local is_first = redis.call('ZREM', unanswered, report.ticket) == 1
if budget and report.window == (tonumber(bucket.window) or 0) then
  local remaining, reset_at = budget.remaining, now + budget.resetInMs
  if bucket.remaining and reset_at - bucket.reset_at > SAME_WINDOW_MS then
    redis.call('HINCRBY', bucket_key, 'window', 1)
  elseif bucket.remaining then
    -- Replies come in any order, so within a window the lowest reading is the latest.
    remaining, reset_at = math.min(remaining, bucket.remaining), math.min(reset_at, bucket.reset_at)
  end
  if outcome == 'throttled' then reset_at = math.max(reset_at, now + (report.retryAfterMs or 0)) end
  redis.call('HSET', bucket_key, 'remaining', remaining, 'limit', budget.limit, 'reset_at', reset_at)
  redis.call('HDEL', bucket_key, 'free')
  keep(bucket_key, reset_at - now)
elseif is_first and bucket.remaining then
  redis.call('HINCRBY', bucket_key, 'remaining', -1)
elseif not budget and outcome == 'ok' then
  redis.call('HSET', bucket_key, 'free', 1)
  keep(bucket_key, 0)
end

local cool_until = tonumber(host.cool_until) or 0
local function cool(cause, base_ms, cap_ms)
  -- Requests that were already in flight report the same trouble, and must not make it count again.
  local is_new = now >= cool_until
  local trips = is_new and redis.call('HINCRBY', host_key, 'trips', 1) or 0
  local ms = report.retryAfterMs or (is_new and math.min(cap_ms, base_ms * 2 ^ (trips - 1)) or 0)
  cool_until = math.max(cool_until, now + math.max(ms, 250))
  redis.call('HSET', host_key, 'cool_until', cool_until, 'cause', cause)
  redis.call('HDEL', host_key, 'answered')
  return is_new
end

local cap = tonumber(host.cap)
if outcome == 'throttled' and not (budget and budget.remaining == 0) then
  -- No bucket explains it, so something in front of the whole host does.
  if cool('cooling', 5000, 300000) then
    redis.call('HSET', host_key, 'cap', math.max(1, math.floor((cap or report.concurrency) / 2)))
  end
elseif outcome == 'failed' then
  if redis.call('HINCRBY', host_key, 'failures', 1) >= FAILURES_TO_TRIP or report.retryAfterMs then
    cool('broken', 1000, 60000)
  end
elseif now >= cool_until then
  redis.call('HSET', host_key, 'answered', 1, 'failures', 0, 'trips', 0)
  -- One more slot for every ten rounds without trouble.
  if cap and cap + 1 / (cap * 10) >= report.concurrency then redis.call('HDEL', host_key, 'cap')
  elseif cap then redis.call('HSET', host_key, 'cap', cap + 1 / (cap * 10)) end
end
keep(host_key, math.max(cool_until - now, 0))
