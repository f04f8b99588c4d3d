// A text with the parts of it that are in the corpus marked.

import { Problem } from "./api.js";
import { amount, byId, element, headline, note, number, percent, table, tag } from "./dom.js";
import { unitOf } from "./models.js";
import { continuations, cut, mismatch } from "./tokens.js";

const MOST_LISTED = 20;
/** Enough tokens before a part for a tokenizer to tell how the part starts. */
const CONTEXT = 4;

/** Join the spans that overlap. Give the tokens at which marks start and end, in turn. */
function edgesOf(spans) {
  const edges = [];
  for (const { start, length } of spans.toSorted((a, b) => a.start - b.start)) {
    if (start < edges.at(-1)) edges.push(Math.max(edges.pop(), start + length));
    else edges.push(start, start + length);
  }
  return edges;
}

/** Give where each token ends in a text, or null if the tokens are not simply its words. */
function endsIn(text, tokens) {
  const ends = [0];
  for (const token of tokens) {
    let start = ends.at(-1);
    while (token.trim() && /[ \t\r\n]/.test(text.charAt(start))) start++;
    const end = start + token.length;
    if (text.slice(start, end).toLowerCase() !== token.toLowerCase()) return null;
    ends.push(end);
  }
  return ends;
}

/** Cut the text at some tokens: as it was written if possible, and else as the index reads it. */
async function partsOf(turn, model, text, tokens, edges) {
  const ranges = [0, ...edges].map((start, i) => [start, edges[i] ?? tokens.length]);
  const ends = endsIn(text, tokens);
  if (ends) return ranges.map(([start, end]) => text.slice(ends[start], ends[end]));
  return continuations(turn, model, ranges.map(([start, end]) => {
    return [tokens.slice(Math.max(start - CONTEXT, 0), start), tokens.slice(start, end)];
  }));
}

/** The space before a word is no part of a match, unless spaces are tokens. */
function marked(model, part) {
  const words = model.unit === "char" ? part : part.trimStart();
  return [part.slice(0, part.length - words.length), tag("mark", words)];
}

/** `finder` makes the button that shows a match in context. */
export async function overlap(turn, model, text, finder) {
  if (!byId("min-length").validity.valid) {
    throw new Problem("The shortest match must be a whole number, and at least 1.");
  }
  const least = byId("min-length").valueAsNumber;
  const body = { documents: [text], min_length: least, details: true };
  const answer = await turn.ask("overlap", model, body);
  const [tokens, spans, unit] = [answer.tokens[0], answer.spans[0], unitOf(model)];
  const longest = spans.toSorted((a, b) => b.length - a.length).slice(0, MOST_LISTED);
  const listed = longest.map(({ start, length }) => tokens.slice(start, start + length));
  const [parts, { texts }] = await Promise.all([
    partsOf(turn, model, text, tokens, edgesOf(spans)),
    cut(turn, model, listed),
  ]);
  const rows = longest.map(({ length, count }, i) => {
    return [finder(`span-${i}`, model, texts[i], listed[i]), number(length), number(count)];
  });
  const caption = spans.length > MOST_LISTED
    ? `The ${MOST_LISTED} longest of ${number(spans.length)} matches`
    : "The matches, longest first";
  return [
    headline(
      tag("strong.share", percent(answer.shares[0])),
      ` of this text is in matches of at least ${amount(least, unit)}`,
    ),
    note(`It has ${amount(tokens.length, unit)}, and its longest match has ${answer.longest[0]}.`),
    !spans.length && (await mismatch(turn, model, text)),
    element("p.marked", { dir: "auto" }, parts.map((part, i) => {
      return i % 2 ? marked(model, part) : part;
    })),
    spans.length > 0 && table("figures.wide", caption, ["Match", "Length", "Count"], rows),
  ];
}
