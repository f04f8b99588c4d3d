// A scored sentence as a row of words. Choosing a word shows the n-grams that end at it.

import { button, element, note, table, tag } from "./dom.js";
import { answers, countCaveat, countIn, hasMarkers } from "./models.js";
import { drawPart } from "./screen.js";
import { phrase, visible } from "./tokens.js";

/** The log10 probability that gets the strongest colour. */
const MOST_SURPRISING = { word: -6, piece: -6, char: -3 };
const STEPS = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };

function matchOf(model, { length, isUnknown }) {
  if (isUnknown) return "unknown";
  if (model.pairs) return length > 1 ? "paired" : "no pair";
  return `${length}-gram`;
}

/** `context` holds the tokens up to the word, from the <s> if there is one. */
async function details(turn, { model, memory }, context, { length, isUnknown }) {
  const word = phrase(model, context.slice(-1));
  const match = phrase(model, context.slice(-length));
  const said = isUnknown
    ? tag("p", word, " is unknown, so it gets the score that all unknown words get.")
    : tag("p", "The longest match is ", match, ".");
  if (!answers(model, "count")) return [said, note("This model holds no counts.")];
  const ngrams = context.slice(-model.order).map((_, i) => context.slice(-i - 1));
  const { counts } = await turn.ask("count", model, { ngrams });
  const rows = ngrams.map((ngram, i) => [phrase(model, ngram), countIn(model, counts[i])]);
  return [
    said,
    table("figures", "The n-grams that end here", ["N-gram", "Count"], rows),
    note(
      ngrams.at(-1)[0] === "<s>" && [tag("code", "<s>"), " is the start of a sentence. "],
      memory && "These counts leave out the memory. ",
      countCaveat(model, counts),
    ),
  ];
}

/** The row is one stop for the Tab key, and the arrow keys move within it. */
function moveWithin(cards, event) {
  if (!(event.key in STEPS) || event.altKey || event.metaKey) return;
  event.preventDefault();
  const isReversed = event.key.startsWith("Arrow") && event.currentTarget.matches(":dir(rtl)");
  const wanted = cards.indexOf(event.target) + STEPS[event.key] * (isReversed ? -1 : 1);
  cards[Math.max(0, Math.min(wanted, cards.length - 1))].focus();
}

/** Show sentence `line` of an answer of `logprob`. `side` has its `model` and any `memory`. */
export function wordRow(id, side, answer, line) {
  const { model } = side;
  const tokens = answer.tokens[line];
  const panel = element("div.details", { ariaLive: "polite" });
  const cards = tokens.map((token, i) => {
    const log10Prob = answer.token_log10_probs[line][i];
    const match = {
      length: answer.token_ngram_lengths[line][i],
      isUnknown: answer.token_oov[line][i],
    };
    const contents = [
      tag("span.word", visible(token)),
      tag("span.log10", log10Prob.toFixed(2).replace("-0.00", "0.00")),
      tag("span.match", matchOf(model, match)),
    ];
    const toggle = () => {
      const wasOpen = card.ariaExpanded === "true";
      for (const each of cards) each.ariaExpanded = String(each === card && !wasOpen);
      const context = [...(hasMarkers(model) ? ["<s>"] : []), ...tokens.slice(0, i + 1)];
      drawPart(panel, async (turn) => !wasOpen && details(turn, side, context, match));
    };
    const card = model.pairs
      ? tag("span.card", contents)
      : button(`${id}-${i}`, contents, toggle, "button.card");
    if (!model.pairs) Object.assign(card, { tabIndex: i ? -1 : 0, ariaExpanded: "false" });
    card.classList.toggle("unknown", match.isUnknown);
    const surprise = log10Prob / MOST_SURPRISING[model.unit];
    card.style.setProperty("--surprise", Math.max(0, Math.min(surprise, 1)));
    return card;
  });
  const row = element("div.words", { dir: "auto" }, cards);
  row.addEventListener("keydown", (event) => moveWithin(cards, event));
  row.addEventListener("focusin", ({ target }) => {
    for (const card of cards) card.tabIndex = card === target ? 0 : -1;
  });
  return [row, panel];
}
