local text = string.rep('long ', 80)
local values = {1, 2.5, 1e100, 1234567, true, 'a\n\0\255"', {k = {}}, cjson.null}
local holes = {[1] = 'a', [3] = 'c'}
local deep = {}
deep[1] = deep
for i = 1, 3 do
  redis.debug('turn', i, holes)
  if i == 2 then redis.breakpoint() end
end
local last = 1
return last
