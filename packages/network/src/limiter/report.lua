-- Learns from what became of some requests to one bucket.
-- KEYS: as for acquire.lua
-- ARGV: a JSON object of life, concurrency, ended (tickets to free), renewed (tickets still in use) and replies. Each
--       reply has ticket, window, outcome ('ok', 'throttled' or 'failed'), and where it gave them, budget and
--       retryAfterMs.
local host_key, bucket_key, flying, unanswered = unpack(KEYS)
local report = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local FAILURES_TO_TRIP, IDLE_MS = 5, 600000
-- Two replies in one window may give reset times this far apart, since the reset and Date headers are both
-- rounded.
local SAME_WINDOW_MS = 2500

local tickets = {}
for n, reply in ipairs(report.replies) do tickets[n] = reply.ticket end
local was_unanswered = #tickets > 0 and redis.call('ZMSCORE', unanswered, unpack(tickets))
if #tickets > 0 then redis.call('ZREM', unanswered, unpack(tickets)) end
if #report.ended > 0 then
  redis.call('ZREM', flying, unpack(report.ended))
  -- A request that ended unanswered may still have been counted by the host, so charge the budget.
  local abandoned = redis.call('ZREM', unanswered, unpack(report.ended))
  if abandoned > 0 and redis.call('HEXISTS', bucket_key, 'remaining') == 1 then
    redis.call('HINCRBY', bucket_key, 'remaining', -abandoned)
  end
end
if #report.renewed > 0 then
  for _, set in ipairs({ flying, unanswered }) do
    for _, ticket in ipairs(report.renewed) do redis.call('ZADD', set, 'XX', now + report.life, ticket) end
    redis.call('PEXPIRE', set, report.life * 2)
  end
end
if #report.replies == 0 then return end

-- Each hash is read once, changed in memory, and written back where it differs.
local function load(key)
  local stored, copy = named(redis.call('HGETALL', key)), {}
  for name, value in pairs(stored) do
    stored[name] = tonumber(value) or value
    copy[name] = stored[name]
  end
  return copy, function(keep_ms)
    for name in pairs(stored) do if copy[name] == nil then redis.call('HDEL', key, name) end end
    for name, value in pairs(copy) do if stored[name] ~= value then redis.call('HSET', key, name, value) end end
    redis.call('PEXPIRE', key, math.max(redis.call('PTTL', key), math.max(keep_ms, 0) + IDLE_MS))
  end
end
local host, save_host = load(host_key)
local bucket, save_bucket = load(bucket_key)

local function learn_budget(reply, is_first)
  local budget = reply.budget
  -- Budgets from an earlier window are ignored, with one exception. A request sent as one window ended may
  -- have used up the next, and a probe would then get a 429.
  local is_spent_unseen = budget and budget.remaining == 0 and not bucket.remaining
  if budget and (reply.window == (bucket.window or 0) or is_spent_unseen) then
    local remaining, reset_at = budget.remaining, now + budget.resetInMs
    if bucket.remaining and reset_at - bucket.reset_at > SAME_WINDOW_MS then
      bucket.window = (bucket.window or 0) + 1
    elseif bucket.remaining == 0 and remaining > 0 then
      -- Short windows cannot be told apart by their reset times, so a spent budget stays spent until its own
      -- reset.
      remaining, reset_at = 0, bucket.reset_at
    elseif bucket.remaining and remaining > 0 then
      -- Replies come in any order, so within a window the lowest reading is the latest.
      remaining, reset_at = math.min(remaining, bucket.remaining), math.min(reset_at, bucket.reset_at)
    end
    if reply.outcome == 'throttled' then reset_at = math.max(reset_at, now + (reply.retryAfterMs or 0)) end
    bucket.remaining, bucket.limit, bucket.reset_at, bucket.free = remaining, budget.limit, reset_at, nil
  elseif is_first and bucket.remaining then
    bucket.remaining = bucket.remaining - 1
  elseif not budget and reply.outcome == 'ok' then
    bucket.free = 1
  end
end

local function cool(reply, cause, base_ms, cap_ms)
  -- Requests that were already in flight report the same trouble, which must not lengthen the backoff again.
  local is_new = now >= (host.cool_until or 0)
  if is_new then host.trips = (host.trips or 0) + 1 end
  local ms = reply.retryAfterMs or (is_new and math.min(cap_ms, base_ms * 2 ^ (host.trips - 1)) or 0)
  host.cool_until, host.cause, host.answered = math.max(host.cool_until or 0, now + math.max(ms, 250)), cause, nil
  return is_new
end

local function learn_health(reply)
  if reply.outcome == 'throttled' and not (reply.budget and reply.budget.remaining == 0) then
    -- The bucket is not known to be spent, so the limit is on the whole host. Pause it, and halve its
    -- concurrency.
    if cool(reply, 'cooling', 5000, 300000) then
      host.cap = math.max(1, math.floor((host.cap or report.concurrency) / 2))
    end
  elseif reply.outcome == 'failed' then
    host.failures = (host.failures or 0) + 1
    if host.failures >= FAILURES_TO_TRIP or reply.retryAfterMs then cool(reply, 'broken', 1000, 60000) end
  elseif now >= (host.cool_until or 0) then
    host.answered, host.failures, host.trips = 1, 0, 0
    -- Concurrency grows back by one for every ten rounds of successful requests.
    host.cap = host.cap and host.cap + 1 / (host.cap * 10)
    if host.cap and host.cap >= report.concurrency then host.cap = nil end
  end
end

for n, reply in ipairs(report.replies) do
  learn_budget(reply, was_unanswered[n])
  learn_health(reply)
end
save_host((host.cool_until or 0) - now)
save_bucket((bucket.reset_at or 0) - now)
