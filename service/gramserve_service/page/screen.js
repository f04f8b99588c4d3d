// Drawing answers. Each drawing is a turn, and a new turn cancels the requests of the last.

import { Problem, curlLine, route, send } from "./api.js";
import { catalog, refresh } from "./catalog.js";
import { button, byId, element, note, present, tag } from "./dom.js";

const TYPING_PAUSE = 200;
const PATIENCE = 600;
/** The codes that mean that the catalog is out of date. */
const OUTDATED = ["unauthorized", "model_not_found", "memory_not_found", "replaced"];

const results = byId("results");
/** The turn of each part of the results that was filled on demand. */
const parts = new Map();
let draw, turn, timer, focused, failure;

class Turn extends AbortController {
  curlLines = [];
  curlNote = "";

  /** Query a model, and note the curl line. The answer must be of the version described. */
  async ask(query, model, body, parameters = {}) {
    const path = route(`v1/${query}`, { model: model.name, ...parameters });
    this.curlLines.push(curlLine(path, body));
    const { answer, version } = await send(path, { body, signal: this.signal });
    if (version && version !== model.version) {
      throw new Problem("The model is being replaced.", "replaced", true);
    }
    return answer;
  }

  /** Use one of the console's own routes, which are no part of the API. */
  async help(name, parameters, body) {
    return (await send(route(`page/${name}`, parameters), { body, signal: this.signal })).answer;
  }
}

function curlBox({ curlLines, curlNote }) {
  const text = element("pre", { id: "curl", tabIndex: 0 }, curlLines.join("\n\n"));
  const copy = button("copy", "Copy", async () => {
    getSelection().selectAllChildren(text);
    const copying = navigator.clipboard?.writeText(text.textContent);
    copy.textContent = (await copying?.then(() => "Copied", () => null)) ?? "Selected";
  });
  return tag("div.curl", tag("h2", "The same with curl"), copy, note(curlNote), text);
}

/** Change the results. If they had the focus, it goes to the same control or the view's field. */
function replace(children, isFinal) {
  if (results.contains(document.activeElement)) focused = document.activeElement.id;
  results.replaceChildren(...present(children));
  if (!isFinal) return;
  results.ariaBusy = "false";
  const summary = [...results.querySelectorAll(".headline")].map((each) => each.textContent);
  byId("summary").textContent = summary.join(" ");
  if (focused && document.activeElement === document.body) {
    const fields = [...document.querySelectorAll(".text, #key, #model")].reverse();
    (byId(focused) ?? fields.find((field) => field.offsetParent)).focus();
  }
  focused = null;
}

function say(message) {
  if (byId("problem").textContent !== message) byId("problem").textContent = message;
}

async function run(own) {
  timer = setTimeout(() => replace([tag("p.waiting", "Waiting for the server…")]), PATIENCE);
  let [children, problem] = [[], null];
  try {
    children = [await draw(own), own.curlLines.length > 0 && curlBox(own)];
  } catch (error) {
    problem = error;
  }
  if (own.signal.aborted) return;
  clearTimeout(timer);
  own.abort();
  const isNew = problem?.code !== failure?.code;
  failure = problem;
  say(problem ? explained(problem) + (problem.mayPass ? " The console keeps trying." : "") : "");
  replace(children, true);
  if (isNew && OUTDATED.includes(problem?.code) && problem !== catalog.problem) refresh();
}

export function explained(error) {
  if (error instanceof Problem) return error.message;
  console.error(error);
  return "The console has failed. Load the page again.";
}

/** Draw the view again. What is on the screen is marked as old at once. */
export function redraw(delay = 0) {
  for (const old of [turn, ...parts.values()]) old?.abort();
  parts.clear();
  clearTimeout(timer);
  results.ariaBusy = "true";
  timer = setTimeout(run, delay, (turn = new Turn()));
}

export const redrawAfterTyping = () => redraw(TYPING_PAUSE);

/** Whether the last drawing failed in a way that may have passed, and no other is under way. */
export function shouldRetry() {
  return (failure?.mayPass || OUTDATED.includes(failure?.code)) && turn.signal.aborted;
}

/** Take away an answer that belongs to another view or model. */
export const clear = () => replace([]);

/** `drawing` takes a turn, and gives the elements to show. */
export function drawWith(drawing) {
  draw = drawing;
}

/** Fill a part of the results on demand, in a turn of its own. */
export async function drawPart(part, drawing) {
  const own = new Turn();
  parts.get(part)?.abort();
  parts.set(part, own);
  part.replaceChildren(note("Waiting for the server…"));
  const children = await drawing(own).catch((error) => {
    return !own.signal.aborted && tag("p.warning", explained(error));
  });
  if (!own.signal.aborted) part.replaceChildren(...present([children]));
}
