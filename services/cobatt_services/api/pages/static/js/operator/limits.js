// A utility's tighter limits: those set, and a form for another.

import { get, post, remove } from "../api.js";
import { HOUR_MS, nextHalfHour } from "../clock.js";
import { card, h, listOrElse, setText } from "../dom.js";
import { significant } from "../format.js";
import { attempts, confirmed, field, form, numberInput, timeInput } from "../forms.js";
import { poll } from "../poll.js";

const LIMITS_S = 5;
const SUGGESTED_MS = 3 * HOUR_MS;

function describe(limit) {
  const ways = Object.entries({ import: limit.import_kw, export: limit.export_kw });
  return ways.flatMap(([way, most]) => (most === null ? [] : `${significant(most)} kW ${way}`)).join(", ");
}

export function limitsCard(context) {
  const { clock, feed, signal } = context;
  const path = `${context.path}/limits`;
  const start = timeInput("start", context, () => clock.now);
  const end = timeInput("end", context, () => nextHalfHour(clock.now) + SUGGESTED_MS);
  const powers = ["import_kw", "export_kw"].map((name) => numberInput(name, { placeholder: "As rated" }));
  const lifting = attempts(clock);

  const list = listOrElse(
    "ul.rows",
    "None is set, so the transformer's rating applies.",
    ({ id }) => id,
    (limit) => {
      const when = h("span.muted");
      const state = h("span.pill");
      async function lift() {
        if (!(await confirmed(`Lift the limit of ${describe(limit)}, ${when.textContent}?`, "Lift it")))
          return;
        await lifting.run(() => remove(`${path}/${limit.id}`).then(limits.refresh));
      }
      return {
        element: h(
          "li.spread",
          h("span.grows", h("strong", describe(limit)), " ", when),
          state,
          h("button.small", { onclick: lift }, "Lift"),
        ),
        update() {
          const begun = Date.parse(limit.start) <= clock.now;
          setText(when, clock.span(limit.start, limit.end));
          setText(state, begun ? "In force" : "Ahead");
          state.dataset.tone = begun ? "warning" : "";
        },
      };
    },
  );
  const limits = poll(
    signal,
    LIMITS_S,
    () => get(path),
    (answer) => list.show(answer.limits),
  );
  feed.onChange(/^limit/, limits.refresh);

  async function add() {
    const given = powers.filter(({ value }) => value).map((input) => [input.name, input.valueAsNumber]);
    await post(path, { start: start.read(), end: end.read(), ...Object.fromEntries(given) });
    for (const input of powers) input.value = "";
    start.reset();
    end.reset();
    await limits.refresh();
  }

  const fields = [
    h("div.fields", field("From", start.input), field("To", end.input)),
    h(
      "div.fields",
      field("Import, kW", powers[0]),
      field("Export, kW", powers[1]),
      h("button.primary", "Set limit"),
    ),
  ];
  const zone = h("p.corner.muted", `Times are in ${context.site.timezone.replaceAll("_", " ")}`);
  return card("Limits", zone, form(clock, add, ...fields), list.element, lifting.element, limits.note);
}
