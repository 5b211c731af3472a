-- Stands in front of every script. ARGV[1] is the prefix of all keys, and ARGV[2] a JSON object that
-- says who calls. A script's own arguments follow.
local prefix, me = ARGV[1], cjson.decode(ARGV[2])

local function key(...)
  return prefix .. ':' .. table.concat({ ... }, ':')
end

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- The slot that has a session, or is about to create it.
local function owner_of(session)
  return redis.call('HGET', key('owners'), session) or redis.call('GET', key('claim', session))
end

-- The slot's hash, and three more fields.
local function describe(name)
  local fields = redis.call('HGETALL', key('slot', name))
  local lease = math.max(redis.call('PTTL', key('lease', name)), 0)
  local sessions = redis.call('SCARD', key('sessions', name))
  for _, value in ipairs({ 'name', name, 'lease_ms', lease, 'sessions', sessions }) do
    fields[#fields + 1] = tostring(value)
  end
  return fields
end

-- Whether sessions may be missing, because Redis has lost data that the nodes have yet to write again.
local function is_mending()
  return redis.call('EXISTS', key('mending')) == 1 or redis.call('EXISTS', key('born')) == 0
end

local function view()
  local slots = {}
  for index, name in ipairs(redis.call('SMEMBERS', key('slots'))) do
    slots[index] = describe(name)
  end
  local standbys = redis.call('ZRANGEBYSCORE', key('standbys'), now_ms(), '+inf')
  return { slots, standbys, is_mending() and 1 or 0 }
end

local function hold(epoch)
  redis.call('HSET', key('slot', me.slot), 'holder', me.node, 'epoch', epoch, 'token', me.token,
    'peer_url', me.peer_url, 'advertise_ip', me.advertise_ip, 'media_ip', me.media_ip,
    'media_ports', me.media_ports, 'write_serial', me.acknowledged)
  redis.call('SADD', key('slots'), me.slot)
  redis.call('SET', key('lease', me.slot), me.node, 'PX', me.lease_ms)
  redis.call('SET', key('born'), now_ms(), 'NX')
  redis.call('ZREM', key('standbys'), me.node)
end

local function keep_mending()
  redis.call('SET', key('mending'), 1, 'PX', 2 * me.lease_ms)
end

-- The mark stays in the hash, so the holder learns of the loss even if this reply goes missing.
local function mark_loss()
  redis.call('HSET', key('slot', me.slot), 'write_serial', me.acknowledged, 'loss', me.serial)
  keep_mending()
end

-- Runs `work` only if the caller still holds its slot. Returns nothing if it does not, and otherwise
-- the epoch, the mark of the last loss, and the result.
local function fenced(work)
  local slot = key('slot', me.slot)
  local token, epoch, holder, serial =
    unpack(redis.call('HMGET', slot, 'token', 'epoch', 'holder', 'write_serial'))
  epoch = tonumber(epoch) or 0
  if token == me.token then
    if (tonumber(serial) or 0) < me.acknowledged then mark_loss() end
  elseif epoch < me.epoch then
    -- Redis has gone back to before this tenure.
    hold(me.epoch)
    mark_loss()
  elseif me.may_reclaim and holder == me.node then
    hold(epoch + 1)
  else
    return false
  end
  local state = redis.call('HMGET', slot, 'epoch', 'loss')
  return { state[1], state[2] or 0, work(slot) or 0 }
end

