-- Reserves the id ARGV[3] for ARGV[4] ms, or with 0 gives the reservation up. The session's first write
-- makes it lasting. The result is 1 if the id is the caller's.
return fenced(function()
  local owner, claim = owner_of(ARGV[3]), key('claim', ARGV[3])
  if owner ~= me.slot and (owner or is_mending()) then return 0 end
  if ARGV[4] == '0' then
    redis.call('DEL', claim)
  else
    redis.call('SET', claim, me.slot, 'PX', ARGV[4])
  end
  return 1
end)
