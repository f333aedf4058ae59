// The sign-in page: a name and password, or the one-time ticket in a link.

import { send } from "./api.js";
import { sentence } from "./format.js";

const form = document.querySelector("form");

async function signIn(credentials) {
  try {
    await send("POST", "session", credentials);
    location.reload();
  } catch (error) {
    form.querySelector(".fault").textContent = sentence(error.message);
    form.elements.password.select();
  }
}

/** The ticket travels after the #, which no server or proxy sees or logs. */
function useTicket() {
  const ticket = new URLSearchParams(location.hash.slice(1)).get("ticket");
  if (!ticket) return;
  history.replaceState(null, "", location.pathname);
  signIn({ ticket });
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(Object.fromEntries(new FormData(form)));
});
addEventListener("hashchange", useTicket);
useTicket();
