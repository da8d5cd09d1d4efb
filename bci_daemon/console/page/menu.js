// The menu as tiles. Each item keeps its place, so that the driver never has to search.

import { html, rebuild, setText, svg } from "./dom.js";
import { phrase } from "./phrases.js";

// Row and column, around the map in the middle. An item takes the first of its places that is free.
const PLACES = {
  forward: ["1 / 2"], left: ["2 / 1"], right: ["2 / 3"], turn_around: ["3 / 2"], backward: ["3 / 2", "3 / 1"],
  stop: ["3 / 2", "3 / 1", "3 / 3"], more: ["3 / 3"], park: ["1 / 1"], wake: ["1 / 1"], help: ["1 / 3"],
};
const SPARE_PLACES = ["3 / 1", "3 / 3", "3 / 2", "1 / 1", "1 / 3", "2 / 1", "2 / 3", "1 / 2"];
const ICONS = {
  forward: "M12 21V4M5 11l7-7 7 7",
  backward: "M12 3v17M5 13l7 7 7-7",
  left: "M19 21v-6a5 5 0 0 0-5-5H4M10 4l-6 6 6 6",
  right: "M5 21v-6a5 5 0 0 1 5-5h10M14 4l6 6-6 6",
  turn_around: "M19 21V9a5.5 5.5 0 0 0-11 0v10M3 15l5 5 5-5",
  stop: "M8.5 3h7L21 8.5v7L15.5 21h-7L3 15.5v-7ZM8 12h8",
  park: "M20.5 14A9 9 0 1 1 10 3.5 7.5 7.5 0 0 0 20.5 14Z",
  wake: "M8 12a4 4 0 1 0 8 0 4 4 0 1 0-8 0M12 2v2M12 20v2M2 12h2M20 12h2M5 5l1.4 1.4M17.6 17.6 19 19M5 19l1.4-1.4M17.6 6.4 19 5",
  help: "M4 17h16l-2-3v-4a6 6 0 0 0-12 0v4ZM10 21h4",
  more: "M3 12a1 1 0 1 0 2 0 1 1 0 1 0-2 0M11 12a1 1 0 1 0 2 0 1 1 0 1 0-2 0M19 12a1 1 0 1 0 2 0 1 1 0 1 0-2 0",
};

export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": true }, svg("path", { d: ICONS[name] ?? ICONS.more }));

export function placesOf(names) {
  const places = new Map();
  const choices = (name) => PLACES[name]?.length ?? Infinity;
  for (const name of [...names].sort((a, b) => choices(a) - choices(b))) {
    const taken = new Set(places.values());
    places.set(name, [...(PLACES[name] ?? []), ...SPARE_PLACES].find((place) => !taken.has(place)) ?? "auto");
  }
  return places;
}

function tile({ name, leads_to: behind }, place) {
  const picture = html("div", { class: "icons" }, ...(behind.length ? behind : [name]).map(icon));
  const element = html("li", { class: "tile", "data-name": name },
    html("div", { class: "lamp" }),
    html("div", { class: "face" }, picture,
      html("div", { class: "words" }, html("strong", {}, phrase(`item.${name}`)), html("span", { class: "cue" }))),
    html("div", { class: "evidence" }), html("div", { class: "time-left" }));
  element.style.gridArea = place;
  return element;
}

let lastOffered = null;

/** Late in an offer it is too late to begin its word, but one that has begun still needs its light. */
function withWordKept(item, offer) {
  if (item.name !== offer) return item;
  if (item.word || lastOffered?.name !== offer) lastOffered = item;
  return lastOffered;
}

/** `evidence` is by word. `glowOf(tile)`, if given, makes a tile's light, if it has one now. */
export function drawMenu(parent, { tiles, offer, offer_left: offerLeft }, evidence, glowOf) {
  const layout = tiles.map((item) => [item.name, item.leads_to]);
  rebuild(parent, [layout, document.documentElement.lang], () => {
    const places = placesOf(tiles.map(({ name }) => name));
    return tiles.map((item) => tile(item, places.get(item.name)));
  });
  if (!offer) lastOffered = null;
  tiles.forEach((now, index) => {
    const [element, item] = [parent.children[index], withWordKept(now, offer)];
    element.classList.toggle("ready", Boolean(item.word));
    element.ariaCurrent = String(item.name === offer);
    element.style.setProperty("--evidence", evidence[item.word] ?? 0);
    element.style.setProperty("--time-left", (item.name === offer && offerLeft) || 0);
    // The marks isolate the person's own word, which may run the other way than the sentence.
    setText(element.querySelector(".cue"), now.cue ? phrase(now.cue[0], `\u2068${now.cue[1]}\u2069`) : "");
    rebuild(element.firstChild, [item.flicker_hz, item.flashes_as, Boolean(glowOf)], () => [glowOf?.(item)]);
  });
}
