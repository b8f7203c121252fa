-- XREADGROUP with a budget in bytes as well as entries, so that a worker's memory is bounded.
-- KEYS: stream
-- ARGV: group, consumer, '>' for new entries or an id to re-read pending ones after, entries, bytes
-- Result: a list of [id, fields]; fields is nil for a pending entry that is no longer in the stream
local after, count, budget = ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5])
local STEP = 4
local entries = {}

while #entries < count and budget > 0 do
  local step = math.min(STEP, count - #entries)
  local reply = redis.call('XREADGROUP', 'GROUP', ARGV[1], ARGV[2], 'COUNT', step, 'STREAMS', KEYS[1], after)
  local page = reply and reply[1][2] or {}
  for _, entry in ipairs(page) do
    entries[#entries + 1] = entry
    for _, field in ipairs(entry[2] or {}) do budget = budget - #field end
  end
  if #page < step then break end
  if after ~= '>' then after = page[#page][1] end
end
return entries
