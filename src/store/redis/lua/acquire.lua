-- Takes a slot, if its epoch is still me.epoch, which the caller saw. ARGV[3] is 1 if a running lease
-- is to be no obstacle. Returns the new epoch, or 0 and the reason.
local function ports(text)
  local first, last = string.match(text or '', '(%d+)-(%d+)')
  return tonumber(first) or 0, tonumber(last) or 0
end

local function overlaps(name)
  local other = redis.call('HMGET', key('slot', name), 'advertise_ip', 'media_ports')
  local first, last = ports(me.media_ports)
  local other_first, other_last = ports(other[2])
  if first > other_last or last < other_first then return false end
  for ip in string.gmatch(me.advertise_ip, '[^,]+') do
    if string.find(',' .. (other[1] or '') .. ',', ',' .. ip .. ',', 1, true) then return true end
  end
  return false
end

local slot = key('slot', me.slot)
local token, epoch = unpack(redis.call('HMGET', slot, 'token', 'epoch'))
epoch = tonumber(epoch) or 0
if token == me.token then return { epoch, '' } end

-- A slot that was removed has left its epoch behind.
local seen = redis.call('SISMEMBER', key('slots'), me.slot) == 1 and epoch or 0
local is_leased = ARGV[3] == '0' and redis.call('EXISTS', key('lease', me.slot)) == 1
if seen ~= me.epoch or is_leased then return { 0, 'another node has it' } end
for _, name in ipairs(redis.call('SMEMBERS', key('slots'))) do
  if name ~= me.slot and overlaps(name) then
    return { 0, 'its advertised address and media-ports overlap those of the slot ' .. name }
  end
end
hold(epoch + 1)
redis.call('HDEL', slot, 'loss')
return { epoch + 1, '' }
