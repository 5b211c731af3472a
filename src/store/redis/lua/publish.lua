-- ARGV[3] to ARGV[5]: how many batches the stream keeps, the life of the node that the events are from,
-- and the number of the first in that life. The events follow.
return fenced(function(slot)
  local life, first, start = ARGV[4], tonumber(ARGV[5]), 6
  local last = first + #ARGV - start
  local former_life, follows = unpack(redis.call('HMGET', slot, 'event_life', 'event_number'))
  if former_life ~= life then
    follows = first == 1 and '0' or ''
  else
    -- An earlier try, or the process before a hand-over, may have added some of them.
    start = start + math.max(tonumber(follows) + 1 - first, 0)
  end
  if start > #ARGV then return end
  last = string.format('%d', last)
  redis.call('HSET', slot, 'event_life', life, 'event_number', last)
  -- A reader tells by the running total how many events it has missed.
  local total = redis.call('INCRBY', key('event_total'), #ARGV - start + 1)
  redis.call('XADD', key('events'), 'MAXLEN', '~', ARGV[3], '*', 'life', life, 'follows', follows,
    'last', last, 'total', total, 'events', table.concat(ARGV, '\n', start))
end)
