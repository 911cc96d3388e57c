// The dialog that takes a note or some steps. What is refused stays in it, to be corrected.

import { byId, update } from "./dom.js";

const dialog = byId("ask");
const form = dialog.querySelector("form");
const { text, send, close } = form.elements;
let act;

function answer(words, kind = "") {
  update(byId("ask-answer"), words);
  byId("ask-answer").className = `lines ${kind}`;
}

export function ask(title, hint, verb, action) {
  act = action;
  update(byId("ask-title"), title);
  update(byId("ask-hint"), hint);
  update(send, verb);
  answer();
  text.value = "";
  dialog.showModal();
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  send.disabled = close.disabled = true;
  answer("Asking…");
  try {
    await act(text.value);
    dialog.close();
  } catch (error) {
    answer(`Not done: ${error.message}`, "failed");
    if (!dialog.open) dialog.showModal();
  }
  send.disabled = close.disabled = false;
});
close.addEventListener("click", () => dialog.close());
