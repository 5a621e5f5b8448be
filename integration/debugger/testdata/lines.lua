-- Loops, branches and statements that span lines.
local unset
local total = 0
local first, second
local third
for i = 1, ARGV[1] do
  total = total + i
end
for _, word in ipairs({'a', 'b'}) do
  if word == 'a' then
    total = total + 1
  elseif word == 'c' or
      total < 0 then
    total = 0
  else
    if total > 100 then
      total = 100
    end
  end
end
while total > 5 do
  if total % 2 == 0 then
    total = total - 1
  end
  if total == 5 or total == 3 then
    break
  end
end
repeat
  local left = total - 1
  total = left
until left < 4
for i = 1, 2 do end
local getters = {}
for i = 1, 2 do
  getters[i] = function()
    return i
  end
end
local job = {
  id = total,
  tags = {
    'x',
    tostring(total)
  },
  [getters[2]()] = true,
}
local ok = job.id > 5 and
  job.tags[1] or
  'none'
redis.call(
  'hset', KEYS[1],
  'id', job.id
)
return string.format('%s %s',
  ok,
  job.tags[2]
)
