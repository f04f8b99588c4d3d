// What the address keeps, after its #. It never holds a key or a user's text.

const FIELDS = ["view", "mode", "model", "compare", "memory"];

export const place = {};

function read(fields) {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const field of fields) place[field] = given.get(field) ?? "";
}

export function addressWith(changes) {
  const kept = Object.entries({ ...place, ...changes }).filter(([, value]) => value);
  return `#${new URLSearchParams(kept)}`;
}

/** Change the address in place, so that Back does not undo the change. */
export function keep(changes) {
  Object.assign(place, changes);
  const address = addressWith({});
  if (address !== location.hash || !history.state) history.replaceState("seen", "", address);
}

/** Go to another view, or another kind of search, from which Back returns. */
export function visit(changes) {
  const address = addressWith(changes);
  if (address !== location.hash) history.pushState("seen", "", address);
  Object.assign(place, changes);
}

/** Back and Forward change only the view. An address that is typed or pasted sets everything. */
export function followAddress(onChange) {
  read(FIELDS);
  addEventListener("popstate", ({ state }) => {
    read(state ? ["view", "mode"] : FIELDS);
    keep({});
    onChange();
  });
}
