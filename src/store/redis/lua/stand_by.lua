-- ARGV[3] is 1 if the caller would take a slot over.
local now = now_ms()
redis.call('ZADD', key('standbys'), ARGV[3] == '1' and now + me.lease_ms or 0, me.node)
redis.call('ZREMRANGEBYSCORE', key('standbys'), '-inf', now)
return view()
