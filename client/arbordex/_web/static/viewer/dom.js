// Making elements and files. Users' text only ever goes in as text nodes.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} properties
 * @param {...(Node | string)} children
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** @type {(text: string, onclick: () => unknown, title?: string) => HTMLButtonElement} */
export const button = (text, onclick, title = "") =>
  element("button", { type: "button", onclick, title }, text);

/** @type {(blob: Blob, name: string) => void} */
export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Three digits of a number. @param {number} value */
export const figure = (value) => String(Number(value.toPrecision(3)));

/** Return a colour of the current theme, by its name in viewer.css; or a #rrggbb as it is. @param {string} name */
export const themed = (name) =>
  name.startsWith("#")
    ? name
    : getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Call back whenever the theme changes. @param {() => void} changed */
export function onTheme(changed) {
  new MutationObserver(changed).observe(document.documentElement, { attributes: true });
}

/** @param {string} theme "light", "dark", or empty for the system's. */
export function useTheme(theme) {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  document.documentElement.dataset.theme = theme || system;
}
