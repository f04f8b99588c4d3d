-- Replays a text file against /v1/logprob with wrk:
--   wrk -t1 -c8 -d10s --latency -s bench/logprob.lua http://127.0.0.1:8000 -- FILE [LINES_A_REQUEST]
-- It sends GRAMSERVE_API_KEY if that is set, and keeps a ?model=NAME of the URL.
local requests, turn = {}, 0

function init(args)
  local size, key = tonumber(args[2] or 1), os.getenv("GRAMSERVE_API_KEY")
  local headers = { ["Content-Type"] = "text/plain", Authorization = key and "Bearer " .. key }
  local path, batch = "/v1/logprob" .. (wrk.path:match("%?.*") or ""), {}
  for line in io.lines(args[1] or error("name a text file after --")) do
    batch[#batch + 1] = line
    if #batch == size then
      requests[#requests + 1] = wrk.format("POST", path, headers, table.concat(batch, "\n") .. "\n")
      batch = {}
    end
  end
  assert(#requests > 0, "the file has fewer lines than one request")
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end
