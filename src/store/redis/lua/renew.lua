-- ARGV[3] to ARGV[6]: whether the workers are healthy, whether the node takes new sessions, whether it
-- is writing every session again, and its load.
return fenced(function(slot)
  redis.call('HSET', slot, 'is_open', ARGV[4], 'load', ARGV[6])
  if ARGV[3] == '1' then redis.call('SET', key('lease', me.slot), me.node, 'PX', me.lease_ms) end
  if ARGV[5] == '1' and is_mending() then keep_mending() end
  return view()
end)
