-- Finds the noted revisions of some authors.
-- KEYS: revisions
-- ARGV: the earliest time, DID, …
-- Result: "DID ID", …
local wanted, found = {}, {}
for i = 2, #ARGV do wanted[ARGV[i]] = true end
for _, member in ipairs(redis.call('ZRANGE', KEYS[1], ARGV[1], '+inf', 'BYSCORE')) do
  if wanted[member:match('%S+')] then found[#found + 1] = member end
end
return found
