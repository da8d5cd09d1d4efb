// All that the driver is told, in each language. The daemon's speaker reads the same table.

const TABLE = await (await fetch("phrases.json")).json();

export const LANGUAGES = { en: "English", ar: "العربية", es: "Español" };

/** By default in the page's language, with `filler` in place of {}. An unknown key is given back as it is. */
export function phrase(key, filler = "", language = document.documentElement.lang) {
  const entry = TABLE[key];
  if (typeof entry === "string") return phrase(entry, filler, language);
  return (entry?.[language] ?? key).replace("{}", () => filler);
}
