// The black screen for cues and lights, which calibrating and driving by flicker share.

import { $, html, rebuild, setText, withArrow } from "./dom.js";
import { flashes } from "./flashes.js";
import { flicker } from "./flicker.js";
import { lights } from "./lights.js";
import { icon, placesOf } from "./menu.js";
import { phrase } from "./phrases.js";

let wakeLock = null;

function setButtons(parent, buttons) {
  const hadFocus = parent.contains(document.activeElement);
  rebuild(parent, buttons.map(([label]) => label), () =>
    buttons.map(([label, click, style = ""]) => html("button", { click, class: style, dir: "auto" }, label)));
  if (hadFocus && !parent.contains(document.activeElement)) $("stage").focus();
}

export const stage = {
  /** A browser may refuse, and the window then has to do. */
  fillScreen: () => document.documentElement.requestFullscreen?.().catch(() => {}),

  /** `answers` and `buttons` are lists of [label, action, class]. `cueing` hides what could distract. */
  show({ text, picture = "", hint = "", answers = [], buttons, count = "", progress, cueing, head, map }) {
    if ($("stage").hidden) {
      $("stage").hidden = false;
      $("stage").focus();
      wakeLock = navigator.wakeLock?.request().catch(() => null);
    }
    document.body.classList.add("staged");
    document.body.classList.toggle("cueing", Boolean(cueing));
    $("cue").dataset.picture = picture;
    $("cue").lang = /\p{Script=Arabic}/u.test(text) ? "ar" : "";
    setText($("cue"), text);
    setText($("hint"), hint);
    setText($("count"), count);
    setText($("frames"), flicker.report);
    setButtons($("answers"), answers);
    setButtons($("stage-buttons"), buttons);
    $("progress").hidden = progress === undefined;
    $("progress").value = progress ?? 0;
    $("stage-head").hidden = !head;
    $("stage-map").hidden = !map;
  },

  /** `lamps` is a list of [command, hertz]; the command gives each its place. `marked` is framed. */
  showLamps(lamps, marked) {
    const shown = lights.allowed ? lamps : [];
    const lamp = ([command, hz]) =>
      html("div", { class: "light", "data-command": command }, flicker.glow(hz), html("span", {}, withArrow(command)));
    rebuild($("lights"), shown, () => shown.map(lamp));
    for (const light of $("lights").children) {
      light.style.gridArea = light.dataset.command;
      light.classList.toggle("cued", light.dataset.command === marked);
    }
    if (shown.length) flicker.start();
    else lights.darken();
  },

  /** Flashing keys, in the places that they have on the driver's screen. `marked` is framed. */
  showKeys(keys, marked) {
    const shown = lights.allowed ? keys : [];
    const places = placesOf(shown);
    const key = (name) => html("div", { class: "light key", "data-command": name },
      flashes.glow(name), html("span", {}, icon(name), phrase(`item.${name}`)));
    rebuild($("lights"), shown, () => shown.map(key));
    for (const light of $("lights").children) {
      light.style.gridArea = places.get(light.dataset.command);
      light.classList.toggle("cued", light.dataset.command === marked);
    }
    if (shown.length) flashes.start();
    else lights.darken();
  },

  close() {
    if ($("stage").hidden) return;
    lights.end();
    stage.showLamps([]);
    $("stage").hidden = true;
    document.body.classList.remove("staged", "cueing");
    wakeLock?.then((lock) => lock?.release());
    if (document.fullscreenElement) document.exitFullscreen().catch(() => {});
  },
};
