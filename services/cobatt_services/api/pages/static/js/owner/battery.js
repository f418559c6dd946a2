// The battery drawn as the owner's part and the shared part, with what each is doing.

import { card, h, setShare, setText } from "../dom.js";
import { IDLE_KW, activity, fullness, kw, kwh, number, percent } from "../format.js";
import { shareControl } from "./share.js";

function surroundings({ meter_kw: meter, solar_kw: solar, ev_kw: car }) {
  const way = meter < 0 ? "to" : "from";
  const grid =
    meter !== null &&
    (Math.abs(meter) < IDLE_KW ? "Nothing from the grid" : `${kw(Math.abs(meter))} ${way} the grid`);
  const others = [solar >= IDLE_KW && `Solar ${kw(solar)}`, car >= IDLE_KW && `Car ${kw(car)}`];
  return [grid, others.filter(Boolean).join(" · ")].filter(Boolean).join("\n");
}

function part(name, title) {
  const cell = h(`div.cell.${name}`, h("div.level"));
  const energy = h("span.energy");
  const power = h("span.muted");
  return {
    cell,
    legend: h(`p.legend.${name}`, h("strong", title), energy, power),
    update(store, whole, answering) {
      setShare(cell, "size", store.capacity_kwh, whole.capacity_kwh);
      setShare(cell, "level", store.energy_kwh, store.capacity_kwh);
      cell.hidden = store.capacity_kwh === 0;
      setText(energy, cell.hidden ? "None" : `${number(store.energy_kwh)} of ${kwh(store.capacity_kwh)}`);
      setText(power, cell.hidden || !answering ? "" : activity(store.power_kw));
    },
  };
}

/** `notices` go last, so that their coming and going never moves the slider or its button. */
export function batteryCard(context, notices) {
  const own = part("retained", "Yours");
  const lent = part("shared", "Shared");
  const reserve = h("div.reserve");
  const proposal = h("div.proposal", { hidden: true });
  const reserved = h("span.muted.reserved");
  own.cell.append(reserve);
  own.legend.append(reserved);
  const drawing = h("div.battery", { role: "img" }, own.cell, lent.cell, proposal);
  const charge = h("span");
  const doing = h("strong");
  const around = h("span.muted");
  const share = shareControl(context, (fraction) => {
    proposal.hidden = fraction === null;
    setShare(proposal, "at", fraction, 1);
  });

  function update() {
    const { home, retained } = context.state;
    const answering = home.devices.some(
      ({ name, state }) => name.startsWith("battery") && state !== "offline",
    );
    setText(charge, percent(fullness(home.battery)));
    setText(doing, answering ? activity(home.battery.power_kw) : "Last known charge");
    setText(around, surroundings(home));
    own.update(home.retained, home.battery, answering);
    lent.update(home.shared, home.battery, answering);
    setShare(reserve, "size", retained.reserve_kwh, home.retained.capacity_kwh);
    reserve.hidden = reserved.hidden = retained.reserve_kwh === 0 || own.cell.hidden;
    setText(reserved, `${kwh(retained.reserve_kwh)} reserve`);
    drawing.setAttribute(
      "aria-label",
      `The battery, of which ${percent(retained.effective_fraction)} is yours`,
    );
    share.update?.();
  }

  const element = card(
    "Your battery",
    h(
      "div.reading",
      h("p.headline", h("span.big", charge, h("small", " full")), h("span.lines", doing, around)),
      drawing,
      h("div.legends", own.legend, lent.legend),
    ),
    share.element,
    notices,
  );
  return { element, update };
}
