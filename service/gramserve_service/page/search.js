// The Search view, of an index: a phrase in context, the phrases of a pattern, and overlap.

import { place, visit } from "./address.js";
import {
  amount, bar, button, byId, element, headline, note, number, setText, table, tag,
} from "./dom.js";
import { answers, unitOf } from "./models.js";
import { overlap } from "./overlap.js";
import { clear, redraw, redrawAfterTyping } from "./screen.js";
import { cut, mismatch, phrase } from "./tokens.js";

const PAGE = 20;
const WINDOW = { word: 8, piece: 12, char: 40 };
const MOST_PHRASES = 30;

/** Which page of which search is shown. Any other search starts at its first. */
let paged = { search: "", offset: 0 };
/** The `text` of a phrase that was chosen from other results, and its exact `tokens`. */
let chosen = null;

function sourceOf({ document, file, line, fields }) {
  const kept = Object.entries(fields ?? {}).map(([name, value]) => `${name}: ${value}`);
  const origin = file && (line ? `${file}, line ${number(line)}` : file);
  return [`Document ${number(document)}`, origin, ...kept].filter(Boolean).join(" · ");
}

function pager(total, shown) {
  const { offset } = paged;
  const turnTo = (wanted) => () => {
    paged.offset = wanted;
    redraw();
  };
  return total > PAGE && tag(
    "p.row",
    `These are matches ${number(offset + 1)} to ${number(offset + shown)}.`,
    offset > 0 && button("earlier", "Previous", turnTo(offset - PAGE)),
    offset + shown < total && button("later", "Next", turnTo(offset + PAGE)),
  );
}

async function find(turn, model, text) {
  const search = `${model.version} ${text}`;
  if (paged.search !== search) paged = { search, offset: 0 };
  const isChosen = chosen?.text === text && chosen.version === model.version;
  const item = isChosen && chosen.tokens ? chosen.tokens : text;
  const body = { phrases: [item], k: PAGE, offset: paged.offset, window: WINDOW[model.unit] };
  const [{ counts, matches }, { tokens, texts }] = await Promise.all([
    turn.ask("find", model, body),
    cut(turn, model, [item]),
  ]);
  const space = model.unit !== "char" && " ";
  const items = matches[0].map((match) => tag(
    "li",
    element(`p.context.by-${model.unit}`, { dir: "auto" }, [
      tag("span.before", match.before), space,
      tag("mark", texts[0]), space,
      tag("span.after", match.after),
    ]),
    tag("p.quiet.source", sourceOf(match)),
  ));
  const times = tag("strong.count", number(counts[0]));
  return [
    headline(phrase(model, tokens[0]), " occurs ", times, counts[0] === 1 ? " time" : " times"),
    items.length ? tag("ul.matches", items) : await mismatch(turn, model, text),
    pager(counts[0], items.length),
  ];
}

/** Make a button that shows a phrase in context. */
function finder(id, model, text, tokens) {
  return button(id, text, () => {
    chosen = { version: model.version, text, tokens };
    setText(byId("find-text"), text);
    show("find");
  }, "button.link");
}

async function phrases(turn, model, text) {
  const answer = await turn.ask("phrases", model, { patterns: [text], k: MOST_PHRASES });
  const [found, counts] = [answer.phrases[0], answer.counts[0]];
  if (!found.length) return headline("No phrase of the corpus fits this pattern.");
  const rows = found.map((each, i) => [
    finder(`phrase-${i}`, model, each),
    [bar(counts[i] / counts[0]), number(counts[i])],
  ]);
  const said = found.length < MOST_PHRASES
    ? `${amount(found.length, "phrase")} ${found.length === 1 ? "fits" : "fit"} this pattern.`
    : `These are the ${MOST_PHRASES} commonest phrases that fit.`;
  return [
    headline(said),
    table("figures", "Choose a phrase to see it in context", ["Phrase", "Count"], rows),
  ];
}

const MODES = new Map(Object.entries({
  find,
  phrases,
  overlap: (turn, model, text) => overlap(turn, model, text, finder),
}));
const chosenMode = () => (MODES.has(place.mode) ? place.mode : "find");

function showMode() {
  for (const mode of MODES.keys()) {
    byId(mode).hidden = mode !== chosenMode();
    byId(`by-${mode}`).checked = mode === chosenMode();
  }
}

function show(mode) {
  visit({ mode });
  showMode();
  clear();
  redraw();
}

export const search = {
  suits: (model) => answers(model, "find"),

  refusal: () => [
    "It does not keep its corpus. To search one, serve the folder that ",
    [tag("code", "gramserve index"), " makes."],
  ],

  examples: ({ text, phrase, pattern }) => ({
    "find-text": phrase,
    "phrases-text": pattern,
    "overlap-text": text,
  }),

  prepare(model) {
    byId("unit").textContent = unitOf(model);
    showMode();
  },

  async draw(turn, model) {
    const text = byId(`${chosenMode()}-text`).value;
    if (!text.trim()) return note("Type what to search for.");
    return MODES.get(chosenMode())(turn, model, text);
  },
};

byId("modes").addEventListener("change", ({ target }) => show(target.value));
byId("min-length").addEventListener("input", redrawAfterTyping);
