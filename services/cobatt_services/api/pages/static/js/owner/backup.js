// How long the battery would carry the home through a power cut, and the reserve kept for one.

import { get } from "../api.js";
import { card, h, setText } from "../dom.js";
import { UNKNOWN, duration, kw, kwh } from "../format.js";
import { confirmedForm, slider } from "../forms.js";
import { poll } from "../poll.js";

const BACKUP_S = 10;

const lasting = (hours) => duration(3600 * hours);

export function backupCard({ state, homePath, clock, change, signal }, hasOwnPart) {
  const hours = h("span.big");
  const basis = h("p.muted");
  const promise = h("p.muted");
  const reserve = slider("Always hold in reserve", kwh, moved);
  const form = confirmedForm(clock, { save, cancel }, reserve.element, promise);
  let backup = null;

  const reading = poll(
    signal,
    BACKUP_S,
    () => get(`${homePath}/backup`),
    (answer) => {
      backup = answer;
      const known = backup.battery_h !== null;
      setText(hours, known ? lasting(backup.battery_h) : UNKNOWN);
      setText(
        basis,
        known ? explain(backup, hasOwnPart) : "This shows once your home's usual load has been measured.",
      );
      update();
    },
  );

  function moved() {
    if (!reserve.moved) return cancel();
    const short = reserve.value - state.home.retained.energy_kwh;
    form.show(reserve.value ? `Reserve ${kwh(reserve.value)}` : "Keep no reserve", [
      reserve.value
        ? "A reserve is only used in a power cut."
        : "Your part may then run empty to lower your bill.",
      short >= 0.05 && `Your part will charge ${kwh(short)} now to reach it, at the price of the moment.`,
    ]);
  }

  async function save() {
    await change({ reserve_kwh: reserve.value });
    cancel();
    reading.refresh();
  }

  function cancel() {
    reserve.reset();
    form.hide();
  }

  function update() {
    const { reserve_kwh: kept, max_reserve_kwh: most, reserve_on_device: onDevice } = state.retained;
    reserve.follow(kept, most, most < 2 ? 0.01 : 0.1);
    const sentences = kept
      ? [
          backup?.reserve_h && `A full reserve lasts ${lasting(backup.reserve_h)}.`,
          !onDevice && "The battery cannot hold it by itself, so it is only kept while cobatt is running.",
        ]
      : [
          most
            ? "With no reserve, the battery may be empty when a cut comes."
            : "Keep part of the battery to set a reserve.",
        ];
    setText(promise, sentences.filter(Boolean).join(" "));
  }

  const element = card(
    "If the power went out now",
    h("div.reading", hours, basis),
    reading.note,
    hasOwnPart && form.element,
  );
  return { element, update };
}

function explain({ usual_load_kw: load, retained_h: own }, hasOwnPart) {
  const yours = hasOwnPart
    ? ` Your own part would last ${lasting(own)}; you pay for shared energy you use.`
    : "";
  return `On the whole battery, at your usual ${kw(load)}.${yours}`;
}
