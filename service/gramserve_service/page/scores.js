// A text as scored by one side, or by two side by side. A side is a model and any memory over it.

import { amount, button, headline, note, number, tag, warning } from "./dom.js";
import { hasMarkers, unitOf } from "./models.js";
import { redraw } from "./screen.js";
import { mismatch, pieceNote } from "./tokens.js";
import { wordRow } from "./words.js";

/** How many characters are shown word by word at first. The totals always cover the whole text. */
const FIRST_BUDGET = 3000;
const JOINING_NORMALISERS = ["cc-net", "datatrove"];

let shown = { text: "", budget: FIRST_BUDGET };

const isOneItem = (model) => model.process || JOINING_NORMALISERS.includes(model.normalize);
const perplexityText = (value) => (value < 1e7 ? value.toFixed(1) : value.toExponential(2));

/** Cut a document into the sentences that /v1/perplexity scores, and treat markers as it does. */
function sentencesOf(model, text) {
  const lines = isOneItem(model) ? [text] : text.split("\n");
  if (model.unit === "char") return lines.filter(Boolean);
  const sentences = model.unit === "word" ? lines.map(withoutMarkers) : lines;
  return sentences.filter((line) => /[^ \t]/.test(line));
}

function withoutMarkers(line) {
  const inner = line.replace(/^\s*<s>(?!\S)/, "").replace(/(?<!\S)<\/s>\s*$/, "");
  return inner.replace(/(?<!\S)<\/?s>(?!\S)/g, "<unk>");
}

/** Give the request for as many sentences as fit a budget, or for the start of a long first one. */
function within(sentences, budget) {
  if (sentences[0]?.length > budget) {
    const start = sentences[0].slice(0, budget).replace(/ \S{0,40}$|[\ud800-\udbff]$/, "");
    return { sentences: [start], details: true, eos: false };
  }
  let used = 0;
  return { sentences: sentences.filter(({ length }) => (used += length) <= budget), details: true };
}

async function scored(turn, side, text) {
  const { model, memory, revision } = side;
  const all = sentencesOf(model, text);
  const body = within(all, shown.budget);
  const [total, lines] = await Promise.all([
    turn.ask("perplexity", model, { documents: [text] }, { memory, revision }),
    turn.ask("logprob", model, body, { memory, revision }),
  ]);
  const hasUnknown = total.oov_counts[0] > 0 && !memory;
  return {
    side,
    total,
    lines,
    isPart: body.eos === false || body.sentences.length < all.length,
    cause: hasUnknown && (await mismatch(turn, model, text)),
  };
}

function totals({ side: { model, title }, total, cause }, hasTitle) {
  const [tokens, unknown] = [total.token_counts[0], total.oov_counts[0]];
  const perplexity = tag("strong.perplexity", perplexityText(total.perplexities[0]));
  return tag(
    "div.totals",
    hasTitle && tag("h2", title),
    headline("Perplexity ", perplexity),
    note(
      ["The log10 probability is ", tag("span.total", total.log10_probs[0].toFixed(3))],
      ` over ${amount(tokens, "token")}${unknown ? `, with ${number(unknown)} unknown` : ""}.`,
    ),
    !model.normalised && warning(
      "This model's scores are not normalised, so they are no true probabilities or perplexity.",
    ),
    model.process && note("This model reads the text as one stream, with its line breaks."),
    !model.process && isOneItem(model) && note(
      `This model's normaliser, ${model.normalize}, joins all lines into one sentence.`,
    ),
    cause,
  );
}

function sentence({ side, lines }, column, line, { hasTitle, hasFigure }) {
  if (line >= lines.tokens.length) return tag("div");
  const label = hasFigure && `Perplexity ${perplexityText(lines.perplexities[line])}`;
  return tag(
    "div.sentence",
    (hasTitle || hasFigure) && note(hasTitle && tag("span.side", `${side.title} `), label),
    wordRow(`word-${column}-${line}`, side, lines, line),
  );
}

/** Warn of a comparison whose figures do not mean the same thing. */
function unfairness([first, second]) {
  if (!second) return null;
  const differs = (field) => first.total[field][0] !== second.total[field][0];
  if (differs("token_counts")) {
    return warning("The two cut this text into different tokens, so compare their log10 " +
      "probabilities, and not their perplexities.");
  }
  return differs("oov_counts") && note("The two sides know different words of this text, and " +
    "the score of an unknown word is only a stand-in.");
}

function legend(results) {
  const { model } = results[0].side;
  const unit = unitOf(model);
  const under = model.pairs
    ? "Under it are the sum of the log10 shares of its pairs with the words before it, and " +
      "whether the corpus has any of those pairs. "
    : "Under it are its log10 probability and the length of the longest n-gram that matched. " +
      `Choose a ${unit} to see that n-gram. `;
  return [
    note(
      `The stronger its colour, the more a ${unit} surprises the model. ${under}`,
      results.some(({ side }) => hasMarkers(side.model)) &&
        [tag("code", "</s>"), " is the end of the sentence, which is scored too. "],
      "A lower perplexity means a likelier text.",
    ),
    results.map(({ side, lines }) => pieceNote(side.model, lines.tokens.flat())).find(Boolean),
  ];
}

function showMore() {
  shown.budget *= 3;
  redraw();
}

/** Each side has a `model` and a `title`, and may have a `memory` and its least `revision`. */
export async function scores(turn, sides, text) {
  if (shown.text !== text) shown = { text, budget: FIRST_BUDGET };
  const results = await Promise.all(sides.map((side) => scored(turn, side, text)));
  const length = Math.max(...results.map(({ lines }) => lines.tokens.length));
  const labels = { hasTitle: sides.length > 1, hasFigure: length > 1 };
  const rows = Array.from({ length }, (_, line) => {
    return tag("div.sides", results.map((each, column) => sentence(each, column, line, labels)));
  });
  return [
    tag("div.sides", results.map((each) => totals(each, labels.hasTitle))),
    unfairness(results),
    rows,
    results.some(({ isPart }) => isPart) && tag(
      "p.row",
      "The totals cover the whole text, but only its start is shown.",
      button("more", "Show more", showMore),
    ),
    legend(results),
  ];
}
