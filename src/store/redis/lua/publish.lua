-- ARGV[3] to ARGV[7]: the batch's serial number, the process that it is from, the number of events in
-- it, the events, and how many batches the stream keeps.
return fenced(function(slot)
  if tonumber(ARGV[3]) <= tonumber(redis.call('HGET', slot, 'event_serial')) then return end
  redis.call('HSET', slot, 'event_serial', ARGV[3])
  -- A reader tells by the running total how many events it has missed.
  local total = redis.call('INCRBY', key('event_total'), ARGV[5])
  redis.call('XADD', key('events'), 'MAXLEN', '~', ARGV[7], '*',
    'from', ARGV[4], 'total', total, 'events', ARGV[6])
end)
