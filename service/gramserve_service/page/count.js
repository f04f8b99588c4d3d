// The Count view: how often a phrase occurs, and the words that may continue it.

import { amount, bar, button, byId, headline, note, percent, setText, table, tag } from "./dom.js";
import { answers, countCaveat, countIn, hasMarkers, isIndex, unitOf } from "./models.js";
import { redraw } from "./screen.js";
import { continuations, cut, mismatch, phrase, pieceNote, visible } from "./tokens.js";

const SUGGESTIONS = 10;

const field = byId("count-text");

/**
 * The `text` that suggestions have made, and its `tokens`. Those are kept since cutting the text
 * again could give others: a piece may be a lone space, or part of a character.
 */
let continued = null;

async function tokensOf(turn, model) {
  const isCurrent = continued?.text === field.value && continued.version === model.version;
  if (isCurrent) return continued;
  const [tokens] = (await cut(turn, model, [field.value])).tokens;
  const typed = model.unit === "char" ? field.value : field.value.trimEnd();
  return { version: model.version, typed, typedTokens: tokens.length, tokens };
}

async function counted(turn, model, tokens) {
  if (!answers(model, "count")) {
    return tag("p.refusal", "This model holds no counts. One that is built from text does.");
  }
  if (!tokens.length) return note("Type a phrase to count it, or choose a word below.");
  const ngram = isIndex(model) ? tokens : tokens.slice(-model.order);
  const { counts } = await turn.ask("count", model, { ngrams: [ngram] });
  const most = amount(model.order, unitOf(model));
  const figure = tag("strong.count", countIn(model, counts[0]));
  const isPair = model.pairs && ngram.length === 2;
  return [
    ngram.length < tokens.length &&
      tag("p.warning", `This model counts at most ${most}, so only the phrase's end is counted.`),
    headline(phrase(model, ngram), " has a count of ", figure),
    note(
      hasMarkers(model) && ngram[0] === "<s>" && [tag("code", "<s>"), " starts a sentence. "],
      isPair && "This model counts two words of a sentence, however far apart they are. ",
      countCaveat(model, counts),
    ),
    counts[0] === 0 && (await mismatch(turn, model, field.value)),
  ];
}

function meaningOf(model, word) {
  if (word === "</s>") return `the end of the ${isIndex(model) ? "document" : "sentence"}`;
  if (word === "<unk>" && !isIndex(model)) return `any unknown ${unitOf(model)}`;
  return word === "\n" || word === "\r" ? "the end of the line" : null;
}

/** Make a button for each word that can be added to the phrase, and explain the others. */
async function suggestions(turn, model, state, words) {
  const { typed, typedTokens, tokens } = state;
  const [before, chosen] = [tokens.slice(0, typedTokens), tokens.slice(typedTokens)];
  const usable = words.filter((word) => !meaningOf(model, word));
  const pairs = usable.map((word) => [before, [...chosen, word]]);
  const endings = await continuations(turn, model, pairs);
  return words.map((word) => {
    const rank = usable.indexOf(word);
    const meaning = meaningOf(model, word);
    if (meaning) return [tag("code", visible(word)), " ", tag("span.quiet", meaning)];
    return button(`next-${rank}`, visible(word), () => {
      setText(field, typed + endings[rank]);
      continued = { ...state, text: field.value, tokens: [...tokens, word] };
      redraw();
    }, "button.suggestion");
  });
}

/** Give the count of the context with each word after it, if the model has those. */
async function countsAfter(turn, model, context, words) {
  if (!answers(model, "count") || context.length >= model.order) return null;
  const ngrams = words.map((word) => [...context, word]);
  return (await turn.ask("count", model, { ngrams })).counts;
}

async function nextWords(turn, model, state, start) {
  if (!answers(model, "next")) {
    const remedy = model.pairs ? "" : " That needs a trie that holds its words, or an index.";
    return tag("p.refusal", `This model cannot list the next ${unitOf(model)}s.${remedy}`);
  }
  const body = { contexts: [state.tokens], k: SUGGESTIONS, ...(start.length && { bos: true }) };
  const answer = await turn.ask("next", model, body);
  const [words, scores] = [answer.words[0], answer.log10_probs[0]];
  const context = [...start, ...state.tokens];
  const used = answer.context_lengths?.[0] ?? Math.min(context.length, model.order - 1);
  const [choices, counts] = await Promise.all([
    suggestions(turn, model, state, words),
    answer.counts?.[0] ?? countsAfter(turn, model, context, words),
  ]);
  const isShare = isIndex(model) || model.normalised;
  const rows = words.map((_, i) => [
    choices[i],
    isShare ? [bar(10 ** (scores[i] - scores[0])), percent(10 ** scores[i])] : scores[i].toFixed(2),
    counts && countIn(model, counts[i]),
  ]);
  const measure = isIndex(model) ? "Share" : isShare ? "Probability" : "log10 score";
  const caption = used ? ["After ", phrase(model, context.slice(-used))] : "With no context";
  return [
    table("figures.next", caption, [`Next ${unitOf(model)}`, measure, counts && "Count"], rows),
    note(
      `Choose a ${unitOf(model)} to continue the phrase. `,
      used < context.length && (isIndex(model)
        ? "The whole phrase does not occur, so these follow the longest end of it that does. "
        : `This model looks back ${used ? `at most ${amount(used, "token")}` : "at nothing"}. `),
      !isIndex(model) && counts && isShare &&
        "A probability is smoothed, so it is not just a share of the counts. ",
      !context.length && counts && countCaveat(model, counts),
    ),
    pieceNote(model, words),
  ];
}

export const count = {
  suits: (model) => answers(model, "count") || answers(model, "next"),

  refusal: (model) => answers(model, "logprob")
    ? "It holds no counts, and cannot list next words. A trie that is built from text does both."
    : "It does not count phrases, and does not list next words.",

  examples: ({ phrase }) => ({ "count-text": phrase }),

  prepare(model) {
    byId("starting").hidden = !hasMarkers(model);
  },

  async draw(turn, model) {
    const state = await tokensOf(turn, model);
    const start = hasMarkers(model) && byId("at-start").checked ? ["<s>"] : [];
    return Promise.all([
      counted(turn, model, [...start, ...state.tokens]),
      nextWords(turn, model, state, start),
    ]);
  },
};

byId("at-start").addEventListener("change", () => redraw());
