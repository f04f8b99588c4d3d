// What can truthfully be said of a model, from its description at /v1/models.

import { amount, number } from "./dom.js";

const UNITS = { word: "word", char: "character", piece: "piece" };
const NEGLIGIBLE_RATE = 1e-12;

export const answers = (model, query) => model.queries.includes(query);
export const isIndex = (model) => model.kind === "index";
export const unitOf = (model) => UNITS[model.unit];
/** Whether it puts <s> and </s> round each sentence. */
export const hasMarkers = (model) => answers(model, "advance") && !model.process;
export const takesMemories = (model) => answers(model, "advance") && model.normalised;

export function kindOf(model) {
  if (model.shard) return `one shard of ${isIndex(model) ? "an index" : "a model"}`;
  if (isIndex(model)) return "an index of a corpus";
  if (model.labels) return "a classifier";
  if (model.pairs) return "a model of word pairs";
  return `an n-gram model of order ${model.order}`;
}

function sizeOf(model) {
  if (isIndex(model)) {
    return `${amount(model.documents, "document")} and ${amount(model.tokens, unitOf(model))}`;
  }
  if (model.labels) return `${amount(model.labels.length, "label")}, by the ${model.method} method`;
  const ngrams = `${amount(model.ngrams, "n-gram")} of ${unitOf(model)}s`;
  return `${ngrams} in a ${model.store} store`;
}

export function factsOf(model) {
  const letterCase = (model.lowercase && "lower") || (model.uppercase && "upper");
  return [
    `This is ${kindOf(model)}, with ${sizeOf(model)}.`,
    letterCase && `It reads text in ${letterCase} case.`,
    model.quantization && "Its values are rounded.",
    isMistaken(model) && "It may find an n-gram that it does not hold.",
    model.false_negative_rate > 0 && "It has lost some n-grams.",
  ].filter(Boolean).join(" ");
}

const isMistaken = (model) => model.false_positive_rate > NEGLIGIBLE_RATE;

/** Write a count, with a sign if it may not be the corpus's. */
export const countIn = (model, count) => (model.exact ? "" : "≈ ") + number(count);

/** Say how some counts of a model may differ from its corpus's, or give "" if they cannot. */
export function countCaveat(model, counts) {
  const rate = model.false_positive_rate;
  const odds = rate > 0.1 ? "often" : `about 1 time in ${number(Math.round(1 / rate))}`;
  const mayBePruned = !isIndex(model) && counts.includes(0);
  return [
    !model.exact && "These counts are approximate.",
    model.quantization && `The store rounds them (${model.quantization}).`,
    isMistaken(model) && `A phrase that never occurred gets a false count ${odds}.`,
    model.false_negative_rate > 0 && "The store has lost some rare phrases, which get 0.",
    mayBePruned && model.prune?.some(Boolean)
      ? "This model was pruned, so a phrase that gets 0 may have been rare."
      : mayBePruned && "A count of 0 means that the model does not hold the phrase.",
  ].filter(Boolean).join(" ");
}
