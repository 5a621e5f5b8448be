#!lua flags=no-writes
local job = {}
redis.pcall('del', KEYS[1])
local copy = {
  id = job.id,
  owner = job.owner.name,
}
