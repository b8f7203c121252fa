-- Creates the stream and the group where they are missing.
-- KEYS: stream, ledger, marks
-- ARGV: group
local stream, ledger, marks = KEYS[1], KEYS[2], KEYS[3]

-- If the stream is gone, so are the entries that the cursors count. Readers must start again from the checkpoints.
if redis.call('EXISTS', stream) == 0 then redis.call('DEL', ledger, marks) end

local created = redis.pcall('XGROUP', 'CREATE', stream, ARGV[1], '0', 'MKSTREAM')
if created.err and not created.err:find('BUSYGROUP') then return created end
