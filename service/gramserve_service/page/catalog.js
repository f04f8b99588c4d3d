// The server's models and memories, read again every few seconds while the page is in sight.

import { Problem, send } from "./api.js";

const SECONDS_BETWEEN = 3;
const MOST_SECONDS = 10;

/** If there is a `problem`, nothing else here is known to be true. */
export const catalog = { models: null, memories: [], problem: null, memoriesProblem: null };

let timer, latest, onRead, shouldAskAgain;

/** Whether the server was started without --memories. It is then not asked for them each time. */
export const lacksMemories = () => catalog.memoriesProblem?.code === "not_found";

async function readMemories(options) {
  if (lacksMemories() && !shouldAskAgain) return {};
  try {
    return { ...(await send("v1/memories", options)).answer, memoriesProblem: null };
  } catch (memoriesProblem) {
    return { memories: [], memoriesProblem };
  }
}

async function read(options) {
  try {
    const { models } = (await send("v1/models", options)).answer;
    if (!models?.length) {
      const text = "The server is still loading its models, or has none that you may use.";
      throw new Problem(text, "not_ready", true);
    }
    return { models, problem: null, ...(await readMemories(options)) };
  } catch (problem) {
    return { problem };
  }
}

/** Read it now. A key that was refused is not sent again until its user does something. */
export async function refresh() {
  clearTimeout(timer);
  latest?.abort();
  const { signal } = (latest = new AbortController());
  const found = await read({ signal, seconds: MOST_SECONDS });
  if (signal.aborted) return;
  Object.assign(catalog, found);
  shouldAskAgain = Boolean(catalog.problem);
  if (catalog.problem?.code !== "unauthorized") {
    timer = setTimeout(() => document.hidden || refresh(), 1000 * SECONDS_BETWEEN);
  }
  onRead();
}

/** Also ask a server that had no memories, as it may have been started again with them. */
export function refreshAll() {
  shouldAskAgain = true;
  return refresh();
}

export function watchCatalog(listener) {
  onRead = listener;
  addEventListener("focus", refreshAll);
  document.addEventListener("visibilitychange", () => document.hidden || refreshAll());
  refresh();
}
