// Whether what is on the page is live, said in a corner; and when it is not, said across the top.

import { h, setText } from "./dom.js";

const NO_METERS = "No meter on the street is answering, so the transformer's flow is not known.";

/** Returns `badge`, with the site's time, and `banner`. */
export function freshness({ clock, feed, status: first }) {
  const state = h("span.pill");
  const time = h("span");
  const words = h("p");
  const banner = h("div.stale-banner", { role: "alert" }, words);
  let last = first;

  function show(trouble, label = "Not live") {
    setText(words, trouble);
    banner.classList.toggle("is-stale", Boolean(trouble));
    setText(state, trouble ? label : "Live");
    state.dataset.tone = trouble ? "critical" : "ok";
    setText(time, clock.full(clock.now));
  }

  const age = () => `These readings are from ${clock.moment(last.time)}.`;

  function showStatus(status) {
    last = status;
    const { power_kw: power, hot_spot_c: heat } = status.transformer;
    if (!status.stale) show(power === null ? NO_METERS : "", "No readings");
    else if (heat === null)
      show("There are no readings yet: control of this site has not started.");
    else show(`Control has stopped, so the batteries are running on their own. ${age()}`);
  }

  showStatus(first);
  feed.on("status", showStatus);
  feed.on("lost", (reason) => show(`Not live. ${reason} ${age()} Trying again…`));
  return { badge: h("p.freshness", state, time), banner };
}
