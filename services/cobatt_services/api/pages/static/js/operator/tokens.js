// Issuing and revoking the tokens with which owners sign in.

import { get, post, remove, withQuery } from "../api.js";
import { card, h, listOrElse, releaseFocus, setText } from "../dom.js";
import { nameOf } from "../format.js";
import { attempts, confirmed, field, form } from "../forms.js";
import { poll } from "../poll.js";

const TOKENS_S = 30;

export function tokensCard({ site, clock, homeName, signal }) {
  const home = h(
    "select",
    { name: "home" },
    site.homes.map((each) => h("option", { value: each.id }, nameOf(each))),
  );
  const fresh = freshToken();
  const revoking = attempts(clock);

  const list = listOrElse(
    "ul.rows",
    "No owner has a token yet.",
    ({ id }) => id,
    (token) => {
      async function revoke() {
        const question = `Revoke this token of ${homeName(token.home)}? Whoever uses it is signed out at once.`;
        if (!(await confirmed(question, "Revoke it"))) return;
        await revoking.run(async () => {
          await remove(`v1/tokens/${token.id}`);
          fresh.forget(token.id);
          await tokens.refresh();
        });
      }
      const about = h("span.muted", `issued ${clock.date(token.created)} · `, h("code", token.id));
      return {
        element: h(
          "li.spread",
          h("span.grows", h("strong", homeName(token.home)), " ", about),
          h("button.small", { onclick: revoke }, "Revoke"),
        ),
      };
    },
  );
  const read = () => get(withQuery("v1/tokens", { site: site.id }));
  const tokens = poll(signal, TOKENS_S, read, (answer) => list.show(answer.tokens.toReversed()));

  async function issue() {
    const token = await post("v1/tokens", { role: "owner", site: site.id, home: home.value });
    fresh.show(token, homeName(token.home));
    await tokens.refresh();
  }

  list.element.classList.add("scrolls", "short");
  const asking = form(clock, issue, h("div.fields", field("Home", home), h("button.primary", "Issue token")));
  return card("Owners' tokens", asking, fresh.element, list.element, revoking.element, tokens.note);
}

function freshToken() {
  const words = h("p");
  const secret = h("input.secret", {
    readonly: true,
    "aria-label": "New token",
    onfocus: () => secret.select(),
  });
  const copy = h("button", { onclick: copySecret });
  const done = h("button", { onclick: hide }, "Done");
  const element = h("div.question", { hidden: true }, words, h("div.spread", secret, copy, done));
  let shown = null;

  function copySecret() {
    secret.select();
    // Unlike navigator.clipboard, this also works on a page served over plain HTTP.
    setText(copy, document.execCommand("copy") ? "Copied" : "Copy it by hand");
  }

  function hide() {
    releaseFocus(element);
    element.hidden = true;
    secret.value = "";
  }

  return {
    element,
    forget: (id) => id === shown && hide(),
    show(token, name) {
      shown = token.id;
      secret.value = token.token;
      setText(words, `Give this to the owner of ${name}, with this page's address. It is never shown again.`);
      setText(copy, "Copy");
      element.hidden = false;
      secret.focus();
    },
  };
}
