// Requests to the server: the key, what each failure means, and the curl line of each.

const MOST_SECONDS = 60;
const LONGEST_ARGUMENT = 30_000;
const ROOT = location.origin + location.pathname;

let key = "";

/** A failure in words for the user. A query whose failure `mayPass` is tried again. */
export class Problem extends Error {
  constructor(message, code = "", mayPass = false) {
    super(message);
    Object.assign(this, { code, mayPass });
  }
}

/** The key is kept only here, so it is in no address and in no storage. */
export function setKey(text) {
  key = text.trim();
}

/** Give a route's address, relative to the page so that it works under any path prefix. */
export function route(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

function headersFor(body) {
  const [odd] = key.match(/[^ -~]/u) ?? [];
  if (odd) {
    const point = odd.codePointAt(0).toString(16).toUpperCase().padStart(4, "0");
    const fault = `The key holds “${odd}” (U+${point}), but a key is plain ASCII.`;
    throw new Problem(`${fault} An editor may have changed it. Copy it again.`, "unauthorized");
  }
  return {
    ...(key && { authorization: `Bearer ${key}` }),
    ...(body && { "content-type": "application/json" }),
  };
}

function refusal(status, answer) {
  if (typeof answer?.code !== "string" || typeof answer.detail !== "string") {
    const cause = [502, 503, 504].includes(status)
      ? `A proxy answered ${status}, as it cannot reach the server.`
      : `Something other than gramserve answered, with the status ${status}. It may be a proxy.`;
    if (status === 413) return new Problem("A proxy refuses a request this large. Send less.");
    return new Problem(cause, "bad_answer", true);
  }
  if (status !== 401) return new Problem(answer.detail, answer.code, status === 503);
  const text = key
    ? "The server does not accept this key. Check it, and enter it again."
    : "This server needs an API key. Enter yours above.";
  return new Problem(text, answer.code);
}

/** Give the `answer` and the model's `version`, or throw a `Problem`. A body makes it a POST. */
export async function send(path, { body, method, signal, seconds = MOST_SECONDS } = {}) {
  const timeout = AbortSignal.timeout(1000 * seconds);
  const request = {
    method: method ?? (body ? "POST" : "GET"),
    headers: headersFor(body),
    body: body && JSON.stringify(body),
    signal: AbortSignal.any(signal ? [signal, timeout] : [timeout]),
    cache: "no-store",
  };
  let response, text;
  try {
    response = await fetch(new URL(path, ROOT), request);
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    const cause = timeout.aborted
      ? `The server has not answered for ${seconds} seconds.`
      : "The server cannot be reached. It may have stopped.";
    throw new Problem(cause, "unreachable", true);
  }
  const answer = parsed(text);
  if (!response.ok || !answer) throw refusal(response.status, answer);
  return { answer, version: response.headers.get("gramserve-model-version") };
}

/** Give what a text holds as JSON, or null if it is not JSON. */
export function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/** Write a request for a POSIX shell. The key is named, and never shown. */
export function curlLine(path, body) {
  const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const header = key ? ' -H "Authorization: Bearer $GRAMSERVE_API_KEY"' : "";
  const start = `curl${header} ${quote(new URL(path, ROOT).href)}`;
  if (!body) return start;
  const json = JSON.stringify(body);
  if (json.length <= LONGEST_ARGUMENT) return `${start} -d ${quote(json)}`;
  return `${start} -d @- <<'END'\n${json}\nEND`;
}
