-- ARGV[3] is 1 if the holder is stopping, and 0 if it could not start the slot's workers.
return fenced(function(slot)
  redis.call('DEL', key('lease', me.slot))
  -- Without the token, nothing of this tenure that is still on its way has any effect.
  redis.call('HDEL', slot, 'token')
  if ARGV[3] == '0' then redis.call('HSET', slot, 'holder', '') end
  local has_never_run = redis.call('HEXISTS', slot, 'unused_serial') == 0
  if (ARGV[3] == '1' or has_never_run) and redis.call('EXISTS', key('sessions', me.slot)) == 0 then
    -- The epoch stays, so that a former holder cannot mistake this for a loss of data.
    redis.call('SREM', key('slots'), me.slot)
    redis.call('HDEL', slot, 'holder', 'peer_url', 'advertise_ip', 'media_ip', 'media_ports',
      'is_open', 'load', 'loss', 'write_serial', 'event_life', 'event_number')
  end
end)
