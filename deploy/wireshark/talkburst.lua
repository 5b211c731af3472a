-- Wireshark plugin for talkburst. It reads the TBM1 moderation messages, and has the relay's
-- datagrams decoded as RTP and RTCP. docs/capture.md says how to load it.

local tbm1 = Proto("tbm1", "talkburst moderation")

local SUBTYPES = {
  [0] = "Reason", "Request", "Request Confirm", "Granted", "Granted Confirm", "Reject", "Closed",
  "Closed Confirm",
}
local OUTCOMES = {
  [0] = "No such request", "Granted", "Cancelled", "Rejected", "Timed out", "Transferred",
}

local fields = {
  subtype = ProtoField.uint8("tbm1.subtype", "Message", base.DEC, SUBTYPES, 0x1f),
  ticket = ProtoField.uint32("tbm1.ticket", "Ticket"),
  uri = ProtoField.string("tbm1.uri", "Requester"),
  nick = ProtoField.string("tbm1.nick", "Nick name"),
  priority = ProtoField.uint8("tbm1.priority", "Priority"),
  timestamp = ProtoField.absolute_time("tbm1.timestamp", "Timestamp", base.UTC),
  reason = ProtoField.string("tbm1.reason", "Reason"),
  max_duration = ProtoField.uint32("tbm1.max_duration_ms", "Maximum duration (ms)"),
  position = ProtoField.uint16("tbm1.position", "Position"),
  outcome = ProtoField.uint8("tbm1.outcome", "Outcome", base.DEC, OUTCOMES),
  unknown = ProtoField.bytes("tbm1.unknown_field", "Unknown field"),
}
tbm1.fields = fields

local malformed = ProtoExpert.new("tbm1.malformed", "Malformed moderation message",
  expert.group.MALFORMED, expert.severity.ERROR)
local unknown_subtype = ProtoExpert.new("tbm1.unknown_subtype", "Unknown moderation message",
  expert.group.UNDECODED, expert.severity.NOTE)
tbm1.experts = { malformed, unknown_subtype }

local function text(range)
  return range:string(ENC_UTF_8)
end

local function number(range)
  return range:uint()
end

-- Seconds with the top bit clear are from 2036 on (RFC 4330 section 3).
local function ntp_time(range)
  local seconds, fraction = range(0, 4):uint(), range(4, 4):uint()
  local era = seconds < 2 ^ 31 and 2 ^ 32 or 0
  return NSTime.new(math.floor(seconds + era - 2208988800), math.floor(fraction * 1e9 / 2 ^ 32))
end

-- By id. Text has no fixed size.
local LAYOUT = {
  { field = fields.uri, name = "Requester", read = text },
  { field = fields.nick, name = "Nick name", read = text },
  { field = fields.priority, name = "Priority", read = number, size = 1 },
  { field = fields.timestamp, name = "Timestamp", read = ntp_time, size = 8 },
  { field = fields.reason, name = "Reason", read = text },
  { field = fields.max_duration, name = "Maximum duration", read = number, size = 4 },
  { field = fields.position, name = "Position", read = number, size = 2 },
  { field = fields.outcome, name = "Outcome", read = number, size = 1 },
}

-- By subtype: the id of the field that it must have.
local MANDATORY = { [1] = 3, [4] = 7, [6] = 8 }

-- From the start of the APP packet.
local TICKET_AT, FIELDS_AT = 12, 16

local function complain(tree, format, ...)
  tree:add_proto_expert_info(malformed, format:format(...))
end

local function add_field(tree, range)
  local layout, size = LAYOUT[range(0, 1):uint()], range:len() - 2
  if not layout then
    tree:add(fields.unknown, range)
  elseif layout.size and layout.size ~= size then
    complain(tree, "%s has %d bytes and must have %d", layout.name, size, layout.size)
  else
    tree:add(layout.field, range, size > 0 and layout.read(range(2, size)) or "")
  end
end

-- Returns the set of their ids.
local function add_fields(tree, packet, stop)
  local seen, at = {}, FIELDS_AT
  while at < stop do
    local id, left = packet(at, 1):uint(), stop - at
    local size = id == 0 and 1 or 2 + (left > 1 and packet(at + 1, 1):uint() or 0)
    if size > left then
      -- Up to three bytes may be the fill, whatever their value.
      if left > 3 then complain(tree, "Field %d runs past the end", id) end
      break
    elseif id ~= 0 then
      add_field(tree, packet(at, size))
      seen[id] = true
    end
    at = at + size
  end
  return seen
end

-- Where the fields end, or nil if some of the packet is missing.
local function end_of_body(packet)
  local stop = 4 + 4 * packet(2, 2):uint()
  if stop > packet:len() then return nil end
  local is_padded = packet(0, 1):bitfield(2, 1) == 1
  return is_padded and stop - packet(stop - 1, 1):uint() or stop
end

-- RTCP hands over the whole APP packet.
function tbm1.dissector(packet, info, parent)
  local tree, subtype = parent:add(tbm1, packet()), packet(0, 1):bitfield(3, 5)
  local name, stop = SUBTYPES[subtype], end_of_body(packet)
  tree:add(fields.subtype, packet(0, 1))
  if not name then
    tree:add_proto_expert_info(unknown_subtype)
  elseif not stop or stop < FIELDS_AT then
    complain(tree, "%s is cut short", name)
  else
    local ticket = packet(TICKET_AT, 4)
    tree:add(fields.ticket, ticket)
    tree:append_text(", " .. name)
    info.cols.info:append(("(TBM1) %s, ticket %d "):format(name, ticket:uint()))
    local seen, mandatory = add_fields(tree, packet, stop), MANDATORY[subtype]
    if mandatory and not seen[mandatory] then
      complain(tree, "%s lacks its %s", name, LAYOUT[mandatory].name)
    end
  end
  return packet:len()
end

DissectorTable.get("rtcp.app.name"):add("TBM1", tbm1)

-- Wireshark's RTP dissector passes RTCP on, so it serves both ports of a pair.
local rtp, udp_ports = Dissector.get("rtp"), DissectorTable.get("udp.port")
local relay = Proto("talkburst", "talkburst media ports")
local interface_name = Field.new("frame.interface_name")

-- A capture that the relay made is known by its interface, whatever the ports.
relay:register_heuristic("udp", function(datagram, info, tree)
  local interface = interface_name()
  if not interface or interface.value ~= "talkburst" then return false end
  rtp:call(datagram, info, tree)
  return true
end)

-- These serve other tools' captures too, and beat a protocol that has a handset's higher port.
relay.prefs.ports = Pref.range("Media ports", "20000-20999", "The relay's media-ports", 65535)
local claimed = ""

local function claim_ports()
  if claimed ~= "" then udp_ports:remove(claimed, rtp) end
  claimed = tostring(relay.prefs.ports)
  if claimed ~= "" then udp_ports:add(claimed, rtp) end
end

relay.prefs_changed = claim_ports
claim_ports()
