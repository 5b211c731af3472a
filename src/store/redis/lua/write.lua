-- ARGV[3] is the unused SSRC serial. Then come four arguments a change: what to do, the session, the
-- record's name, and its bytes. The result lists the sessions that are another slot's.
return fenced(function(slot)
  local foreign, is_mine, is_listed = {}, {}, {}
  -- A write that its sender gave up on must not undo a later one.
  if me.serial <= tonumber(redis.call('HGET', slot, 'write_serial')) then return foreign end
  -- First, because Redis refuses a script for lack of memory only until it has written something.
  redis.call('HSET', slot, 'write_serial', me.serial, 'unused_serial', ARGV[3])

  for at = 4, #ARGV, 4 do
    local action, id, name = ARGV[at], ARGV[at + 1], ARGV[at + 2]
    local session = key('session', id)
    if is_mine[id] == nil then is_mine[id] = (owner_of(id) or me.slot) == me.slot end
    if not is_mine[id] then
      if action == 'put' and not is_listed[id] then
        is_listed[id] = true
        foreign[#foreign + 1] = id
      end
      redis.call('SREM', key('sessions', me.slot), id)
    elseif action == 'put' then
      redis.call('HSET', session, name, ARGV[at + 3])
      if not is_listed[id] then
        is_listed[id] = true
        redis.call('HSET', key('owners'), id, me.slot)
        redis.call('SADD', key('sessions', me.slot), id)
        redis.call('DEL', key('claim', id))
      end
    else
      local bytes = action == 'set_aside' and redis.call('HGET', session, name)
      if bytes then redis.call('RPUSH', key('damaged', me.slot), id .. '\n' .. name .. '\n' .. bytes) end
      if action == 'end' then redis.call('UNLINK', session) else redis.call('HDEL', session, name) end
      if redis.call('EXISTS', session) == 0 then
        is_listed[id] = nil
        redis.call('HDEL', key('owners'), id)
        redis.call('SREM', key('sessions', me.slot), id)
      end
    end
  end
  return foreign
end)
