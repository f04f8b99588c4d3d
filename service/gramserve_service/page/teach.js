// The Teach view: adding sentences to a memory, seeing the scores change, and removing them.

import { keep, place } from "./address.js";
import { Problem, curlLine, route, send } from "./api.js";
import { catalog, lacksMemories, refresh } from "./catalog.js";
import { amount, button, byId, element, note, number, setOptions, tag } from "./dom.js";
import { linesOf, recordsOf, writesOf } from "./importing.js";
import { takesMemories } from "./models.js";
import { scores } from "./scores.js";
import { explained, redraw, redrawAfterTyping } from "./screen.js";

const PAGE = 20;
const NAME = /^[A-Za-z0-9][\w.@:-]*$/;
const NAME_RULE = "A memory's name has ASCII letters, digits and . _ @ : -, and starts with a " +
  "letter or a digit.";

/** The `after` of each page of sentences up to the one that is shown. */
let pages = { name: "", afters: [0] };
let isWriting = false;

const pathOf = (name) => `v1/memories/${encodeURIComponent(name)}`;

function report(text, isFault = false) {
  byId("written").textContent = text;
  byId("written").className = isFault ? "fault" : "";
}

/** Run one change of the memory at a time, and report what it says. Typing does not cancel it. */
async function write(change) {
  if (isWriting) return;
  isWriting = true;
  try {
    if (!NAME.test(place.memory)) throw new Problem(`Name the memory first. ${NAME_RULE}`);
    report("Writing…");
    report(await change(place.memory));
  } catch (error) {
    const doubt = error.mayPass ? " The change may not have been made, and is safe to repeat." : "";
    report(explained(error) + doubt, true);
  }
  isWriting = false;
  redraw();
  refresh();
}

async function add(name, records) {
  if (!records.length) throw new Problem("There are no sentences to add.");
  let done = 0;
  try {
    for await (const body of writesOf(records)) {
      done += (await send(`${pathOf(name)}/sentences`, { body })).answer.ids.length;
      report(`Writing… ${number(done)} of ${number(records.length)}`);
    }
  } catch (error) {
    if (done) error.message += ` Before that, ${amount(done, "sentence")} went in.`;
    throw error;
  }
  return `Saved ${amount(done, "sentence")} in ${name}.`;
}

const remove = (id) => write(async (name) => {
  await send(`${pathOf(name)}/sentences`, { body: { remove: [id] } });
  return `Removed the sentence from ${name}.`;
});

function deleteMemory() {
  if (!confirm(`Delete the memory ${place.memory} and all its sentences, for everyone?`)) return;
  write(async (name) => {
    await send(pathOf(name), { method: "DELETE" });
    return `Deleted ${name}.`;
  });
}

/** Give the page of sentences to show, or null if the memory does not exist. */
async function pageOf(turn, name) {
  if (pages.name !== name) pages = { name, afters: [0] };
  const path = route(`${pathOf(name)}/sentences`, { after: pages.afters.at(-1), limit: PAGE });
  try {
    const { answer } = await send(path, { signal: turn.signal });
    if (answer.ids.length || pages.afters.length === 1) return answer;
  } catch (error) {
    if (error.code === "memory_not_found") return null;
    throw error;
  }
  pages.afters.pop();
  return pageOf(turn, name);
}

function listing(name, page) {
  const size = catalog.memories.find((each) => each.name === name)?.sentences;
  const items = page.ids.map((id, i) => {
    const remover = button(`remove-${i}`, "Remove", () => remove(id));
    remover.ariaLabel = `Remove: ${page.sentences[i]}`;
    return tag("li", element("span", { dir: "auto" }, page.sentences[i]), remover);
  });
  const turnPage = (change) => () => {
    change(pages.afters);
    redraw();
  };
  return [
    tag("h2.listing", size === undefined ? name : `${name} has ${amount(size, "sentence")}`),
    tag("ul.taught", items),
    tag(
      "p.row",
      pages.afters.length > 1 && button("older", "Older", turnPage((afters) => afters.pop())),
      page.next !== null && button("newer", "Newer", turnPage((afters) => afters.push(page.next))),
      button("delete", "Delete this memory…", deleteMemory, "button.danger"),
    ),
  ];
}

export const teach = {
  suits: (model) => takesMemories(model) && !lacksMemories(),

  refusal: (model) => takesMemories(model)
    ? ["This server keeps no memories. Start it with ", tag("code", "--memories FILE.db"), "."]
    : "It cannot have a memory. That needs an n-gram model that gives probabilities.",

  examples: () => ({}),

  prepare() {
    const options = catalog.memories.map((each) => [each.name, amount(each.sentences, "sentence")]);
    setOptions(byId("memories"), options);
    if (byId("memory").value.trim() !== place.memory) byId("memory").value = place.memory;
  },

  async draw(turn, model) {
    if (catalog.memoriesProblem) throw catalog.memoriesProblem;
    const [name, text] = [place.memory, byId("teach-text").value];
    if (!name) {
      return note("A memory is a named set of sentences, which makes text like them likelier. " +
        "Choose one, or type a new name.");
    }
    if (!NAME.test(name)) throw new Problem(NAME_RULE);
    const page = await pageOf(turn, name);
    const sides = [
      { model, title: "Without the memory" },
      page && { model, memory: name, revision: page.revision, title: `With ${name}` },
    ];
    const { value: body } = await writesOf(linesOf(text), turn.signal).next();
    if (page || body) turn.curlLines.push(curlLine(`${pathOf(name)}/sentences`, body));
    if (body) turn.curlNote = "The first line adds these sentences to the memory.";
    return [
      !page && note(`There is no memory ${name} yet. Adding a sentence makes it.`),
      body ? await scores(turn, sides.filter(Boolean), text) : note("Type a sentence to score it."),
      page && listing(name, page),
    ];
  },
};

byId("memory").addEventListener("input", ({ target }) => {
  keep({ memory: target.value.trim() });
  report("");
  redrawAfterTyping();
});
byId("add").addEventListener("click", () => {
  write((name) => add(name, linesOf(byId("teach-text").value)));
});
byId("import").addEventListener("click", () => byId("file").click());
byId("file").addEventListener("change", async ({ target }) => {
  const [file] = target.files;
  if (file) await write(async (name) => add(name, await recordsOf(file)));
  target.value = "";
});
