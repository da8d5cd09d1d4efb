// Refusals and questions. Neither is modal: that would put the stop button out of reach.

import { $, html } from "./dom.js";

const REFUSAL_MS = 8000;
let fading;
let answer = null; // closes the question that is open

export function refuse(error) {
  $("refusal").textContent = error.message.replaceAll("`", "");
  clearTimeout(fading);
  fading = setTimeout(() => ($("refusal").textContent = ""), REFUSAL_MS);
}

/** Resolves to true if `yes` is pressed. */
export function agree(title, text, yes, no = "No") {
  withdrawQuestion();
  const [before, main] = [document.activeElement, document.querySelector("main")];
  $("agreement-title").textContent = title;
  $("agreement-text").textContent = text;
  $("accept").textContent = yes;
  $("decline").textContent = no;
  $("agreement").hidden = false;
  main.inert = true;
  $("decline").focus();
  return new Promise((resolve) => {
    answer = (agreed) => {
      answer = null;
      $("agreement").hidden = true;
      main.inert = false;
      before?.focus();
      resolve(agreed);
    };
  });
}

export const withdrawQuestion = () => answer?.(false);

$("accept").addEventListener("click", () => answer?.(true));
$("decline").addEventListener("click", withdrawQuestion);
$("agreement").addEventListener("keydown", (event) => event.key === "Escape" && withdrawQuestion());

/** `action` gives a promise, and the page shows why if that fails. */
export const button = (label, action, style = "") =>
  html("button", { class: style, click: () => action().catch(refuse) }, label);
