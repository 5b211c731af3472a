// What is shown is in the URL's fragment, so that any view can be linked to.

/**
 * @typedef {object} Route
 * @property {string} [session]
 * @property {string} [participant] The one that is looked into.
 * @property {string} [floor]
 * @property {string} [search] Among the sessions, or the participants of `session`.
 */

/** @returns {Route} */
export function route() {
  return Object.fromEntries([...new URLSearchParams(location.hash.slice(1))].filter(([, it]) => it));
}

/** @param {Route} target */
export function href(target) {
  const given = Object.entries(target).filter(([, value]) => value);
  return `#${new URLSearchParams(given)}`;
}

/** Changes the view without a new entry in the browser's history. @param {Route} changes */
export function amend(changes) {
  location.replace(href({ ...route(), ...changes }));
}
