// Chooses the view from the address and the catalog, and connects the controls that views share.

import { addressWith, followAddress, keep, place, visit } from "./address.js";
import { setKey } from "./api.js";
import { catalog, refreshAll, watchCatalog } from "./catalog.js";
import { count } from "./count.js";
import { button, byId, headline, setOptions, tag } from "./dom.js";
import { factsOf, kindOf } from "./models.js";
import { score } from "./score.js";
import { clear, drawWith, redraw, redrawAfterTyping, shouldRetry } from "./screen.js";
import { search } from "./search.js";
import { teach } from "./teach.js";

/**
 * A view has `suits(model)`, the `refusal(model)` for one that it does not suit, `prepare(model)`
 * for its controls, `examples(example)` for its fields, and `draw(turn, model)`.
 */
const VIEWS = new Map(Object.entries({ score, count, search, teach }));

const examples = new Map();
let drawnFor;

const chosenModel = () => catalog.models?.find(({ name }) => name === place.model);
const suitedViews = (model) => [...VIEWS.keys()].filter((name) => VIEWS.get(name).suits(model));

/** Bring all but the results into line with the address and the catalog. */
function arrange() {
  if (catalog.models && !place.model) keep({ model: catalog.models[0].name });
  const model = chosenModel();
  if (catalog.models && !VIEWS.has(place.view)) {
    keep({ view: model && search.suits(model) ? "search" : "score" });
  }
  const options = (catalog.models ?? []).map(({ name }) => [name, name]);
  if (catalog.models && !model) options.unshift([place.model, `${place.model} (not served)`]);
  setOptions(byId("model"), options);
  byId("model").value = place.model;
  byId("facts").textContent = model && !catalog.problem ? factsOf(model) : "";
  const needsKey = catalog.problem?.code === "unauthorized";
  if (needsKey && byId("key-form").hidden) {
    byId("key-form").hidden = false;
    byId("key").focus();
  }
  for (const [name, view] of VIEWS) {
    const [link, isChosen] = [byId(`to-${name}`), name === place.view];
    link.href = addressWith({ view: name });
    link.ariaCurrent = isChosen ? "page" : null;
    link.classList.toggle("unsuited", Boolean(model) && !view.suits(model));
    byId(name).hidden = !(isChosen && model && view.suits(model));
    if (isChosen) document.title = `${link.textContent} · ${place.model} · gramserve`;
    if (!byId(name).hidden) view.prepare(model);
  }
}

function go(change, changes) {
  change(changes);
  arrange();
  clear();
  redraw();
}

/** Say why a view has nothing to show, and offer the views and models that would. */
function alternatives(reason, view, model) {
  const views = (model ? suitedViews(model) : []).map((name) => {
    return button(`try-${name}`, byId(`to-${name}`).textContent, () => go(visit, { view: name }));
  });
  const models = catalog.models.filter((each) => !model || view.suits(each)).map(({ name }, i) => {
    return button(`use-${i}`, name, () => go(keep, { model: name }));
  });
  return [
    tag("div.refusal", reason),
    views.length > 0 && tag("p.row", "With this model you can:", views),
    models.length > 0 && tag("p.row", "Or choose another model:", models),
  ];
}

/** Put the model's own example into each of a view's fields that its user has not changed. */
async function fillFields(turn, view, model) {
  const isFree = (id) => !byId(id).dataset.edited;
  if (!Object.keys(view.examples({})).some(isFree)) return;
  const identity = `${model.version} ${model.name}`;
  if (!examples.has(identity)) {
    examples.set(identity, await turn.help("example", { model: model.name }));
  }
  for (const [id, text] of Object.entries(view.examples(examples.get(identity)))) {
    if (isFree(id) && byId(id).value !== text) byId(id).value = text;
  }
}

drawWith(async (turn) => {
  drawnFor = dependencies();
  if (catalog.problem) throw catalog.problem;
  if (!catalog.models) return tag("p.waiting", "Waiting for the server…");
  const [model, view] = [chosenModel(), VIEWS.get(place.view)];
  if (!model) return alternatives(headline(`The server has no model “${place.model}”.`), view);
  if (!view.suits(model)) {
    const what = headline(`“${model.name}” is ${kindOf(model)}.`);
    const why = model.shard ? "Ask a gateway that has all the shards." : view.refusal(model);
    return alternatives([what, tag("p", why)], view, model);
  }
  await fillFields(turn, view, model);
  return view.draw(turn, model);
});

/** All of the catalog that an answer on the screen depends on. */
function dependencies() {
  const { models, memories, problem, memoriesProblem } = catalog;
  const isUsed = (name) => name === place.memory || `memory:${name}` === place.compare;
  return JSON.stringify([
    problem?.message ?? models,
    memoriesProblem?.message,
    memories.filter(({ name }) => isUsed(name)),
  ]);
}

followAddress(() => go(keep, {}));
watchCatalog(() => {
  arrange();
  if (dependencies() !== drawnFor || shouldRetry()) redraw();
});
redraw();

for (const name of VIEWS.keys()) {
  byId(`to-${name}`).addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(visit, { view: name });
    if (name === "teach") refreshAll();
  });
}
for (const field of document.querySelectorAll(".text")) {
  field.addEventListener("input", () => {
    field.dataset.edited = "yes";
    redrawAfterTyping();
  });
}
byId("model").addEventListener("change", ({ target }) => go(keep, { model: target.value }));
byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey(byId("key").value);
  drawnFor = null;
  refreshAll();
});
