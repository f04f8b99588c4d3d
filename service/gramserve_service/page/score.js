// The Score view: a text as one model or two see it. A classifier gives its labels instead.

import { keep, place } from "./address.js";
import { catalog } from "./catalog.js";
import { bar, byId, headline, note, percent, setOptions, table, tag } from "./dom.js";
import { answers, takesMemories } from "./models.js";
import { scores } from "./scores.js";
import { redraw } from "./screen.js";
import { mismatch } from "./tokens.js";

const MOST_LABELS = 20;

const queryOf = (model) => ["logprob", "classify"].find((query) => answers(model, query));

/** Give each side that a model can be compared with, by its name in the address. */
function rivalsOf(model) {
  const others = catalog.models
    .filter((each) => each !== model && queryOf(each) === queryOf(model))
    .map((each) => [`model:${each.name}`, { model: each, title: each.name }]);
  const adapted = (takesMemories(model) ? catalog.memories : []).map(({ name }) => {
    const title = `${model.name} with the memory ${name}`;
    return [`memory:${name}`, { model, memory: name, title }];
  });
  return new Map([...others, ...adapted]);
}

async function labels(turn, { model, title }, text, hasTitle) {
  const answer = await turn.ask("classify", model, { texts: [text] });
  const ranked = Object.entries(answer.probabilities[0]).sort((a, b) => b[1] - a[1]);
  const rows = ranked.slice(0, MOST_LABELS).map(([label, p]) => [label, [bar(p), percent(p)]]);
  const caption = ranked.length > MOST_LABELS ? `The ${MOST_LABELS} likeliest labels` : "Labels";
  return tag(
    "div.totals",
    hasTitle && tag("h2", title),
    headline("The likeliest label is ", tag("strong", answer.labels[0])),
    await mismatch(turn, model, text),
    table("figures", caption, ["Label", "Probability"], rows),
  );
}

export const score = {
  suits: (model) => Boolean(queryOf(model)),

  refusal: () => [
    "It gives no scores. Those need a model that ",
    [tag("code", "gramserve build"), " makes."],
  ],

  examples: ({ text }) => ({ "score-text": text }),

  prepare(model) {
    const rivals = rivalsOf(model);
    const options = [...rivals].map(([name, { title }]) => [name, title]);
    setOptions(byId("compare"), [["", "nothing"], ...options]);
    byId("compare").value = rivals.has(place.compare) ? place.compare : "";
    byId("comparing").hidden = rivals.size === 0;
    byId("score-label").textContent = answers(model, "classify")
      ? "Text to classify"
      : `Text to score${model.process ? "" : ", with one sentence on each line"}`;
  },

  async draw(turn, model) {
    const text = byId("score-text").value;
    if (!text.trim()) return note("Type or paste some text.");
    const rival = rivalsOf(model).get(place.compare);
    const sides = [{ model, title: model.name }, rival].filter(Boolean);
    if (!answers(model, "classify")) return scores(turn, sides, text);
    const columns = sides.map((side) => labels(turn, side, text, sides.length > 1));
    return tag("div.sides", await Promise.all(columns));
  },
};

byId("compare").addEventListener("change", ({ target }) => {
  keep({ compare: target.value });
  redraw();
});
