// Accounts and API tokens, and the role of each.

import { get, send } from "../api.js";
import { fill, h } from "../dom.js";
import { day } from "../format.js";
import { RULES, USER } from "../rules.js";
import { ask, dialog, empty, field, heading, menu, report, table } from "../widgets.js";

const ROLES =
  "A viewer looks. A clinician also acknowledges, sets limits and assigns. An admin also manages devices and accounts, and reads the audit log.";

export async function accountsPage(main, { signal }) {
  const load = async () => {
    users.show(await get("users", {}, signal));
    tokens.show(await get("tokens", {}, signal));
  };
  const button = (text, onclick) => h("button", { onclick }, text);
  const change = (title, content, action, request) =>
    ask(title, content, action, (data) => request(Object.fromEntries(data)).then(reload));
  const reload = () => load().catch(report);
  const listOf = (actions, whenEmpty) =>
    table(
      {
        Name: ({ name }) => h("bdi", {}, name),
        Role: ({ role }) => role,
        Added: ({ created_at }) => day(created_at),
        Actions: (each) => {
          const buttons = actions(each, encodeURIComponent(each.name));
          return buttons && h("span", { class: "row actions" }, buttons);
        },
      },
      whenEmpty,
      ({ name, role }) => `${role} ${name}`,
    );
  const users = listOf(
    ({ name, role }, id) =>
      name !== USER.name && [
        button("Change role", () =>
          change(`The role of ${name}`, roleMenu(role), "Change", (body) =>
            send("PUT", `users/${id}/role`, body),
          ),
        ),
        button("Remove", () =>
          change(`Remove ${name}?`, h("p", {}, "They are signed out at once."), "Remove", () =>
            send("DELETE", `users/${id}`),
          ),
        ),
      ],
    empty("No account"),
  );
  const tokens = listOf(
    ({ name }, id) =>
      button("Revoke", () =>
        change(`Revoke ${name}?`, h("p", {}, "It stops working at once."), "Revoke", () =>
          send("DELETE", `tokens/${id}`),
        ),
      ),
    empty("No API token", "A script uses one in place of signing in."),
  );
  const nameField = () => field("Name", { name: "name", required: true, maxlength: 64 });
  const password = { name: "password", type: "password", autocomplete: "new-password" };
  const addUser = button("Add an account", () =>
    change("A new account", [nameField(), field("Password", password), roleMenu()], "Add", (body) =>
      send("POST", "users", body),
    ),
  );
  const addToken = button("Add a token", () =>
    change("A new API token", [nameField(), roleMenu()], "Add", (body) =>
      send("POST", "tokens", body).then(showToken),
    ),
  );
  await load();
  const tokenTitle = h("div", { class: "heading" }, h("h2", {}, "API tokens"), addToken);
  const parts = [heading("Accounts", addUser), users.element, tokenTitle, tokens.element];
  fill(main, h("div", { class: "page" }, parts));
}

function roleMenu(chosen = RULES.roles[0]) {
  const roles = RULES.roles.map((role) => [role, role]);
  const element = menu("Role", roles, { name: "role" });
  element.querySelector("select").value = chosen;
  return [element, h("p", { class: "hint" }, ROLES)];
}

function showToken({ token }) {
  const shown = dialog(
    "Copy the token now",
    h(
      "div",
      { class: "stack" },
      field("Token", { value: token, readonly: true }, "It cannot be shown again."),
      h("button", { onclick: () => shown.close() }, "Done"),
    ),
  );
  shown.querySelector("input").select();
}
