// Turning typed lines or a file into the writes that add them to a memory.

import { Problem, parsed, send } from "./api.js";

const MOST_SENTENCES = 1000;
const MOST_CHARACTERS = 100_000;
const MOST_FILE_BYTES = 64 << 20;
const OTHER_FORMATS = /\.([ct]sv|json|tmx|xlf|xliff|pot?|srt|vtt|xml|html?|sgml?|[sc]tm|conllu)$/i;
const REMEDY = "The command gramserve memory add reads many more kinds of file.";

/** Give a record, with its `text`, for each line that is not blank. */
export function linesOf(text) {
  return text.split(/\r\n?|\n/).filter((line) => line.trim()).map((line) => ({ text: line }));
}

function decoded(name, bytes) {
  const mark = (bytes[0] << 8) | bytes[1];
  const encoding = { 0xfffe: "utf-16le", 0xfeff: "utf-16be" }[mark] ?? "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes("\0")) return text;
  } catch {
    // It is refused below.
  }
  throw new Problem(`${name} is not text in UTF-8 or UTF-16. ${REMEDY}`);
}

/** Read plain text, or JSON lines with a `text` and perhaps an `id` and a `k`, as an export has. */
export async function recordsOf(file) {
  if (file.size > MOST_FILE_BYTES || OTHER_FORMATS.test(file.name)) {
    throw new Problem(`The console imports up to 64 MiB of plain text or JSON lines. ${REMEDY}`);
  }
  const bytes = await file.arrayBuffer().catch(() => {
    throw new Problem(`${file.name} cannot be read. Choose it again.`);
  });
  const lines = linesOf(decoded(file.name, new Uint8Array(bytes)));
  const isJson = /^\s*\{/.test(lines[0]?.text) && parsed(lines[0].text);
  if (!isJson && !/\.jsonl$/i.test(file.name)) return lines;
  return lines.map(({ text }, i) => {
    const record = parsed(text);
    if (typeof record?.text === "string") return record;
    throw new Problem(`Record ${i + 1} of ${file.name} is not JSON with a “text”. ${REMEDY}`);
  });
}

function* batchesOf(records) {
  let [batch, size] = [[], 0];
  for (const record of records) {
    size += record.text.length;
    if (batch.length === MOST_SENTENCES || (batch.length && size > MOST_CHARACTERS)) {
      yield batch;
      [batch, size] = [[], record.text.length];
    }
    batch.push(record);
  }
  if (batch.length) yield batch;
}

/**
 * Yield the body of each write. A sentence with no id gets the one that the command line would
 * make from its text, so adding the same lines again, from either, adds nothing twice.
 */
export async function* writesOf(records, signal) {
  const repeats = new Map();
  const idOf = (digest) => {
    repeats.set(digest, (repeats.get(digest) ?? 0) + 1);
    return repeats.get(digest) === 1 ? digest : `${digest}-${repeats.get(digest)}`;
  };
  for (const batch of batchesOf(records)) {
    const sentences = batch.map(({ text }) => text);
    const { answer } = await send("page/ids", { body: { sentences }, signal });
    const ids = batch.map(({ id }, i) => id ?? idOf(answer.ids[i]));
    const { id, k } = batch[0];
    yield { sentences, ids, ...(id !== undefined && typeof k === "number" && { k }) };
  }
}
