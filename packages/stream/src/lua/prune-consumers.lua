-- Shows that this consumer is alive, and removes those that are idle with nothing pending. Removing one
-- drops its pending entries, so the check and the removal must be one step.
-- KEYS: stream
-- ARGV: group, consumer, idle time in ms
-- Result: the names removed
local stream, group = KEYS[1], ARGV[1]
local removed = {}

-- Reading history past the last possible id delivers nothing, but resets the consumer's idle time.
redis.call('XREADGROUP', 'GROUP', group, ARGV[2], 'STREAMS', stream, '18446744073709551615-0')
for _, info in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
  local consumer = named(info)
  local name = consumer.name
  if name ~= ARGV[2] and consumer.pending == 0 and consumer.idle > tonumber(ARGV[3]) then
    redis.call('XGROUP', 'DELCONSUMER', stream, group, name)
    removed[#removed + 1] = name
  end
end
return removed
