// Users' text reaches the page only through textContent and value, never as markup.
const MOST_SURPRISING = -6;
const MOST_EXPLAINED = 500;
const MARKERS = ["<unk>", "</s>", "\n", "\r"];
const VISIBLE = Object.assign(Object.create(null), { " ": "␣", "\t": "⇥" });
const byId = (id) => document.getElementById(id);
let models = [];
let latest = 0;

async function ask(path, body) {
  const key = byId("key").value.trim();
  const headers = key ? { authorization: `Bearer ${key}` } : {};
  const post = { method: "POST", body: JSON.stringify(body), headers: { ...headers, "content-type": "application/json" } };
  const response = await fetch(path, body ? post : { headers });
  const answer = await response.json();
  if (response.status === 401) {
    byId("key-field").hidden = false;
    throw new Error("This server needs its API key. Type it above.");
  }
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

function element(tag, className, text) {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function card(token, log10Prob, length, unknown, count) {
  const item = element("li", "", "");
  item.style.setProperty("--surprise", Math.max(0, Math.min(1, log10Prob / MOST_SURPRISING)));
  item.append(element("span", "word", VISIBLE[token] ?? token), element("span", "prob", log10Prob.toFixed(2)));
  item.append(element("span", "order", unknown ? "unknown" : `${length}-gram`));
  if (count !== undefined) item.append(element("span", "count", `× ${count.toLocaleString("en")}`));
  return item;
}

function suggestion([word, log10Prob]) {
  const button = element("button", "suggestion", VISIBLE[word] ?? word);
  button.title = `log10 probability ${log10Prob.toFixed(2)}`;
  button.addEventListener("click", () => {
    const { value } = byId("sentence");
    const byCharacter = models[byId("model").selectedIndex].unit === "char";
    byId("sentence").value = byCharacter ? value + word : `${value.trimEnd()} ${word}`.trimStart();
    update();
  });
  return button;
}

function curlLine(path, body) {
  const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const key = byId("key").value ? ' -H "Authorization: Bearer $GRAMSERVE_API_KEY"' : "";
  return `curl${key} ${quote(new URL(path, location).href)} -d ${quote(JSON.stringify(body))}`;
}

async function listModels() {
  models = (await ask("v1/models")).models;
  if (!models.length) throw new Error("No model is loaded yet. Try again in a moment.");
  byId("model").replaceChildren(...models.map(({ name }) => new Option(name, name)));
}

async function mismatch(selector) {
  const text = [...byId("sentence").value].slice(0, MOST_EXPLAINED).join("");
  return (await ask(`page/mismatch${selector}&${new URLSearchParams({ text })}`)).warning;
}

function showWarning(warning) {
  byId("warning").textContent = warning ?? "";
  byId("warning").hidden = !warning;
}

async function showLabels(turn, model, selector) {
  const path = `v1/classify${selector}`;
  const body = { texts: [byId("sentence").value] };
  const { probabilities } = await ask(path, body);
  const warning = await mismatch(selector);
  if (turn !== latest) return;
  showWarning(warning);
  const ranked = Object.entries(probabilities[0]).sort((a, b) => b[1] - a[1]).slice(0, 10);
  byId("words").replaceChildren(...ranked.map(([label, probability]) => {
    const item = element("li", "", "");
    item.style.setProperty("--surprise", 0);
    item.append(element("span", "word", label), element("span", "prob", probability.toFixed(3)));
    return item;
  }));
  byId("about").textContent = `A classifier by ${model.method}, with ${model.labels.length} labels`;
  byId("next").hidden = byId("figures").hidden = true;
  byId("curl").textContent = curlLine(path, body);
}

async function show(turn) {
  if (!models.length) await listModels();
  const model = models[byId("model").selectedIndex];
  const selector = `?model=${encodeURIComponent(model.name)}`;
  if (model.queries.includes("classify")) return showLabels(turn, model, selector);
  const body = { sentences: [byId("sentence").value], details: true };
  const answer = await ask(`v1/logprob${selector}`, body);
  const [tokens, lengths] = [answer.tokens[0], answer.token_ngram_lengths[0]];
  const marked = ["<s>", ...tokens];
  const ngrams = lengths.map((length, i) => marked.slice(i + 2 - length, i + 2));
  const { counts } = model.values.includes("counts") && !model.pairs ? await ask(`v1/count${selector}`, { ngrams }) : { counts: [] };
  const next = model.queries.includes("next") && (await ask(`v1/next${selector}`, { contexts: body.sentences, bos: true, k: 10 }));
  const warning = answer.oov_counts[0] > 0 ? await mismatch(selector) : null;
  if (turn !== latest) return;
  showWarning(warning);
  byId("next").hidden = !next;
  byId("figures").hidden = false;
  const offered = next ? next.words[0].map((word, i) => [word, next.log10_probs[0][i]]) : [];
  byId("suggestions").replaceChildren(...offered.filter(([word]) => !MARKERS.includes(word)).slice(0, 8).map(suggestion));
  const cards = tokens.map((token, i) => card(token, answer.token_log10_probs[0][i], lengths[i], answer.token_oov[0][i], counts[i]));
  byId("words").replaceChildren(...cards);
  byId("about").textContent = `${model.order}-gram ${model.store}, ${model.ngrams.toLocaleString("en")} n-grams` + (model.normalised ? "" : ". Its scores are not normalised.");
  const perplexity = answer.perplexities[0];
  byId("perplexity").textContent = perplexity < 1e7 ? perplexity.toFixed(1) : perplexity.toExponential(2);
  byId("logprob").textContent = answer.log10_probs[0].toFixed(3);
  byId("unknown").textContent = answer.oov_counts[0];
  byId("curl").textContent = curlLine(`v1/logprob${selector}`, body);
}

async function update() {
  const turn = ++latest;
  const problem = await show(turn).then(() => "", (error) => error.message);
  if (turn !== latest) return;
  byId("error").textContent = problem;
  byId("error").hidden = !problem;
  byId("result").hidden = Boolean(problem);
}

for (const id of ["sentence", "model", "key"]) byId(id).addEventListener("input", update);
update();
