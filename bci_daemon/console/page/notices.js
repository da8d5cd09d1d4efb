// Refusals and questions. Neither is modal: that would put the stop button out of reach.

import { $ } from "./dom.js";

const REFUSAL_MS = 8000;
let fading;

export function refuse(error) {
  $("refusal").textContent = error.message.replaceAll("`", "");
  clearTimeout(fading);
  fading = setTimeout(() => ($("refusal").textContent = ""), REFUSAL_MS);
}

export function agree(title, text, yes) {
  const [before, main] = [document.activeElement, document.querySelector("main")];
  $("agreement-title").textContent = title;
  $("agreement-text").textContent = text;
  $("accept").textContent = yes;
  $("agreement").hidden = false;
  main.inert = true;
  $("decline").focus();
  return new Promise((resolve) => {
    const close = (agreed) => {
      $("agreement").hidden = true;
      main.inert = false;
      before?.focus();
      resolve(agreed);
    };
    $("accept").onclick = () => close(true);
    $("decline").onclick = () => close(false);
    $("agreement").onkeydown = (event) => event.key === "Escape" && close(false);
  });
}
