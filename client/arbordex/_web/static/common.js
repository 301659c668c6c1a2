// Elements, requests and notices. Users' text only ever goes in as text nodes.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function address(path, fields) {
  const given = Object.entries(fields).filter(([, value]) => value);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

async function ask(url, options) {
  const response = await fetch(url, options).catch(() => {
    throw new Error("The page cannot reach `arbordex web`. Is it still running?");
  });
  const body = await response.json().catch(() => ({ error: "The server failed; see its log." }));
  if (!response.ok) throw new Error(body.error);
  return body;
}

export const get = (name, fields = {}) => ask(address(`api/${name}`, fields));

export const post = (name, fields) =>
  ask(`api/${name}`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(fields),
  });

export function notify(text, isError = false) {
  $("notice").hidden = !text;
  $("notice").className = isError ? "error" : "";
  $("notice").firstElementChild.textContent = text;
}

/** Wrap an event's handler, so that a failure shows as a notice. */
export const guarded =
  (action) =>
  async (...values) => {
    try {
      await action(...values);
    } catch (error) {
      notify(error.message, true);
    }
  };

/** Return a function that awaits a request, and gives null if a later one has overtaken it. */
export function latestOnly() {
  let latest;
  return async (request) => {
    latest = request;
    const answer = await request;
    return request === latest ? answer : null;
  };
}

export const figure = (value) => String(Number(value.toPrecision(3)));
export const describe = (metadata) => Object.values(metadata).join(" · ");
