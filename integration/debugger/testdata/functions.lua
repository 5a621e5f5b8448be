local base = 10
local function add(a, b)
  local sum = a + b + base
  return sum
end
local counter = {n = 0}
function counter:bump(...)
  self.n = self.n + arg.n
  base = base + 1
end
local function tail(n)
  return add(n, 1)
end
local lazy = setmetatable({}, {__index = function(_, key)
  return key .. '!'
end})
local function letters(_, last)
  if not last then return 'a' end
end
local x = add(1, 2)
local x = tail(x)
counter:bump(1, 2)
local ok, problem = pcall(function()
  local inner = lazy.word
  error(inner)
end)
for letter in letters do
  x = x .. letter
end
local co = coroutine.wrap(function(n)
  local more = coroutine.yield(n)
  return more
end)
co(1)
loadstring('return 1\n+ 2')()
return {x, problem, co(2)}
