// Between text and tokens. Only the server has a model's tokenizer, so it does the cutting.

import { element, note, tag, warning } from "./dom.js";

const BLANKS = new Map([[" ", "␣"], ["\t", "⇥"], ["\n", "↵"], ["\r", "␍"]]);
const MOST_EXPLAINED = 500;
const MOST_ITEMS = 1000;

export const visible = (token) => BLANKS.get(token) ?? token;

/** Show tokens exactly as they are, with any markers. */
export function phrase(model, tokens) {
  const text = tokens.map(visible).join(model.unit === "char" ? "" : " ");
  return element("span.phrase", { dir: "auto" }, text);
}

/** Give the `tokens` of each text or list of tokens, and the `texts` that they spell. */
export async function cut(turn, model, items) {
  const all = { tokens: [], texts: [] };
  for (let start = 0; start < items.length; start += MOST_ITEMS) {
    const body = { items: items.slice(start, start + MOST_ITEMS) };
    const { tokens, texts } = await turn.help("tokens", { model: model.name }, body);
    all.tokens.push(...tokens);
    all.texts.push(...texts);
  }
  return all;
}

/**
 * For each `[before, added]`, give the text that the tokens `added` put after the tokens `before`.
 * A piece cannot be spelled alone, as it may or may not start with a space.
 */
export async function continuations(turn, model, pairs) {
  const items = pairs.flatMap(([before, added]) => [before, [...before, ...added]]);
  const { texts } = await cut(turn, model, items);
  return pairs.map((_, i) => {
    const [start, whole] = texts.slice(2 * i, 2 * i + 2);
    let shared = 0;
    while (shared < start.length && start[shared] === whole[shared]) shared++;
    return whole.slice(shared);
  });
}

/** Give a warning that names the likely cause, if the model knows too little of a text. */
export async function mismatch(turn, model, text) {
  const start = [...text.slice(0, 2 * MOST_EXPLAINED)].slice(0, MOST_EXPLAINED).join("");
  return warning((await turn.help("mismatch", { model: model.name }, { text: start })).warning);
}

/** Say what a subword model's marks mean, if any of some tokens has one. */
export function pieceNote(model, tokens) {
  const mark = ["▁", "Ġ", "##"].find((each) => tokens.some((token) => token.startsWith(each)));
  if (model.unit !== "piece" || !mark) return null;
  const meaning = mark === "##" ? "goes on with a word" : "starts a word";
  return note("This model cuts words into pieces. One with ", tag("code", mark), ` ${meaning}.`);
}
