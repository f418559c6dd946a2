// The owner's page. An operator can open it too, for any home.

import { get, homePath, patch } from "../api.js";
import { h } from "../dom.js";
import { nameOf } from "../format.js";
import { freshness } from "../freshness.js";
import { poll } from "../poll.js";
import { siteLink } from "../routes.js";
import { openSite } from "../site.js";
import { activityCard } from "./activity.js";
import { backupCard } from "./backup.js";
import { batteryCard } from "./battery.js";
import { evCard } from "./ev.js";
import { modeCard } from "./mode.js";
import { monthCard } from "./month.js";
import { notices } from "./notices.js";

const SETTINGS_S = 2;

export async function ownerPage(siteId, homeId, asOperator, signal) {
  const home = homePath(siteId, homeId);
  const opened = await openSite(siteId, signal, Promise.all([get(home), get(`${home}/retained`)]));
  const { site, feed, first } = opened;
  const state = { status: opened.status, home: first[0], retained: first[1] };
  const context = { ...opened, homeId, homePath: home, state, change };

  const hasBattery = site.homes.find(({ id }) => id === homeId).batteries.length > 0;
  const hasOwnPart = hasBattery && site.scheme !== "joint";
  const news = notices(context);
  const cards = [
    hasBattery && batteryCard(context, news.element),
    hasBattery && backupCard(context, hasOwnPart),
    monthCard(context),
    hasOwnPart && modeCard(context),
    evCard(context),
    activityCard(context),
  ].filter(Boolean);

  function update(changes) {
    Object.assign(state, changes);
    for (const part of [news, ...cards]) part.update?.();
  }

  const settings = poll(
    signal,
    SETTINGS_S,
    () => get(`${home}/retained`),
    (retained) => update({ retained }),
  );

  async function change(body) {
    const retained = await patch(`${home}/retained`, body);
    // An answer to a reading begun before the change would undo it on the page.
    settings.refresh();
    update({ retained });
  }

  feed.on("status", (status) => (state.status = status));
  feed.on("homes", ({ homes }) => update({ home: homes.find(({ id }) => id === homeId) ?? state.home }));
  update({});

  const { badge, banner } = freshness(context);
  const element = h(
    "div.owner",
    banner,
    asOperator &&
      h(
        "p.visiting",
        h("a", { href: siteLink(siteId) }, `← ${nameOf(site)}`),
        h("span", "You are acting for this home's owner."),
      ),
    h("div.title", h("h1", { tabindex: -1 }, nameOf(state.home)), badge),
    settings.note,
    !hasBattery && news.element,
    !hasBattery && h("p.notice", "This home has no battery, but it shares in the street's bill."),
    h(
      "div.cards",
      cards.map((card) => card.element),
    ),
  );
  return { title: nameOf(state.home), element };
}
