// The black screen for cues and lights, which calibrating and driving by flicker share.

import { $, html, rebuild, setText } from "./dom.js";
import { lights } from "./flicker.js";

let wakeLock = null;

function setButtons(parent, buttons) {
  const hadFocus = parent.contains(document.activeElement);
  rebuild(parent, buttons.map(([label]) => label), () =>
    buttons.map(([label, click]) => html("button", { click, dir: "auto" }, label)));
  if (hadFocus && !parent.contains(document.activeElement)) $("stage").focus();
}

export const stage = {
  /** A browser may refuse, and the window then has to do. */
  fillScreen: () => document.documentElement.requestFullscreen?.().catch(() => {}),

  /** `answers` and `buttons` are lists of [label, action]. `cueing` hides what could distract. */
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
    setText($("frames"), lights.report);
    setButtons($("answers"), answers);
    setButtons($("stage-buttons"), buttons);
    $("progress").hidden = progress === undefined;
    $("progress").value = progress ?? 0;
    $("stage-head").hidden = !head;
    $("stage-map").hidden = !map;
  },

  close() {
    lights.stop();
    if ($("stage").hidden) return;
    $("stage").hidden = true;
    document.body.classList.remove("staged", "cueing");
    wakeLock?.then((lock) => lock?.release());
    if (document.fullscreenElement) document.exitFullscreen().catch(() => {});
  },
};
