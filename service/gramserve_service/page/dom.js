// Making elements and writing numbers. A string only ever becomes a text node, never markup.

export const byId = (id) => document.getElementById(id);

/** Flatten nested children, and leave out those that a condition turned off. */
export const present = (children) => children.flat(Infinity).filter(Boolean);

/** Make an element. `kind` is a tag and its classes, as in "p.quiet". */
export function element(kind, properties, ...children) {
  const [tag, ...classes] = kind.split(".");
  const made = Object.assign(document.createElement(tag), properties);
  if (classes.length) made.classList.add(...classes);
  made.append(...present(children));
  return made;
}

export const tag = (kind, ...children) => element(kind, {}, children);
export const note = (...children) => tag("p.quiet", children);
export const warning = (text) => text && tag("p.warning", text);
/** The answer in one sentence, which is also what a screen reader is told. */
export const headline = (...children) => tag("p.headline", children);

/** The second click of a double click does nothing, and nor does a click on an old answer. */
export function button(id, label, act, kind = "button") {
  const onclick = (event) => {
    if (event.detail < 2 && !event.target.closest("[aria-busy=true]")) act();
  };
  return element(kind, { id, onclick }, label);
}

/** `rows` holds the contents of each row's cells. */
export function table(kind, caption, heads, rows) {
  const head = tag("tr", present(heads).map((text) => element("th", { scope: "col" }, text)));
  const body = rows.map((cells) => tag("tr", cells.filter(Boolean).map((cell) => tag("td", cell))));
  return tag(`table.${kind}`, tag("caption", caption), tag("thead", head), tag("tbody", body));
}

export function bar(share) {
  const made = tag("span.bar");
  made.style.setProperty("--share", Math.min(share, 1));
  return made;
}

/** Give a list its `[value, label]` options. One that has not changed is left open. */
export function setOptions(list, options) {
  const old = [...list.options].map((option) => [option.value, option.textContent]);
  if (JSON.stringify(old) === JSON.stringify(options)) return;
  list.replaceChildren(...options.map(([value, label]) => new Option(label, value)));
}

/** Put a text in a field as its user's own, which no example will replace. */
export function setText(field, text) {
  field.value = text;
  field.dataset.edited = "yes";
  field.scrollLeft = field.scrollWidth;
}

export const number = (value) => value.toLocaleString("en");
export const amount = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return share < 1 && share > 0.999 ? ">99.9%" : `${(100 * share).toFixed(1)}%`;
}
