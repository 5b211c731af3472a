-- The slot that owns the session ARGV[3]. If none does, or ARGV[3] is empty, the whole cluster.
local owner = ARGV[3] ~= '' and owner_of(ARGV[3])
if owner and redis.call('SISMEMBER', key('slots'), owner) == 1 then
  return { describe(owner), false }
end
return { false, view() }
