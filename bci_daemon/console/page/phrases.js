// All that the driver is told, in each language. The daemon's speaker reads the same table.

const TABLE = await (await fetch("phrases.json")).json();

/** In the page's language. A key that the table lacks is given back as it is. */
export const phrase = (key, language = document.documentElement.lang) => TABLE[key]?.[language] ?? key;
