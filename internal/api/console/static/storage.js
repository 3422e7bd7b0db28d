// What the browser remembers. Where storage is forbidden or full, a value lasts as long as the page.

/**
 * @param {"localStorage" | "sessionStorage"} area
 * @param {string} name
 */
export function remembered(area, name) {
  const key = `triplemesh.${name}`;
  let value = "";
  try {
    value = window[area].getItem(key) ?? "";
  } catch {}
  return {
    get: () => value,
    /** @param {string} text */
    set(text) {
      value = text;
      try {
        window[area].removeItem(key);
        if (text) window[area].setItem(key, text);
      } catch {}
    },
  };
}
