-- Posts the lines of a file in turn, and prints a tally as JSON:
--   wrk -t1 -c16 -d30s -s epochs.lua http://127.0.0.1:8000/validate -- epochs.jsonl
-- A number after the file is each connection's pause between requests, in milliseconds.
-- Where an answer's id is a list of integers, they must be its best candidate.

local threads, requests, turn = {}, {}, 0
ok, shed, other, wrong = 0, 0, 0, 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  wrk.headers["Content-Type"] = "application/json"
  if args[2] then
    delay = function() return tonumber(args[2]) end
  end
  for body in io.lines(args[1]) do
    table.insert(requests, wrk.format("POST", nil, nil, body))
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, _, body)
  if status == 503 then
    shed = shed + 1
  elseif status ~= 200 then
    other = other + 1
  else
    ok = ok + 1
    local best = body:match('"id":"([-%d,]+)"')
    if best and not body:find('"candidates":[{"ambiguities":[' .. best .. "]", 1, true) then
      wrong = wrong + 1
    end
  end
end

function done(summary)
  local errors = summary.errors
  local lost = errors.connect + errors.read + errors.write + errors.timeout
  io.write(string.format('{"seconds": %.3f, "lost": %d', summary.duration / 1e6, lost))
  for _, name in ipairs({ "ok", "shed", "other", "wrong" }) do
    local total = 0
    for _, thread in ipairs(threads) do
      total = total + thread:get(name)
    end
    io.write(string.format(', "%s": %d', name, total))
  end
  io.write("}\n")
end
