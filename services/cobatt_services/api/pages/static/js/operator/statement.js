// What each home pays for a period, and why.

import { download, get, withQuery } from "../api.js";
import { addDays } from "../clock.js";
import { card, h, setText } from "../dom.js";
import { counted, number } from "../format.js";
import { attempts, field, form } from "../forms.js";
import { poll } from "../poll.js";
import { table } from "../table.js";

const STATEMENT_S = 30;

export function statementCard({ site, path, clock, money, homeName, signal }) {
  const first = h("input", { type: "date", name: "from", value: clock.monthStart(), required: true });
  const last = h("input", {
    type: "date",
    name: "to",
    value: addDays(clock.monthStart(1), -1),
    required: true,
  });
  const typed = () => ({ from: first.value, to: addDays(last.value, 1) });
  const address = (more) => withQuery(`${path}/statement`, { ...period, ...more });
  let period = typed();

  const sum = (title, name) => ({ title, text: (line) => money(line[name]) });
  // A home that changed hands has a line for each household, under the name that it had.
  const household = ({ id, name, moved_out: left }) =>
    left ? `${name ?? id}, left ${clock.date(left)}` : homeName(id);
  const lines = table(
    "Each home's line of the statement",
    [
      { title: "Home", words: true, text: household },
      sum("Amount", "amount"),
      ...(site.billing === "per_meter" ? [sum("Meter bill", "meter_bill"), sum("Due", "due")] : []),
      sum("Share of gain", "gain_share"),
      sum("Alone", "alone"),
      sum("Own flows", "own_flows"),
      sum("Bought", "bought"),
      sum("Stored", "stored"),
      { title: "Lent kWh·h", text: (line) => number(line.lent_kwh_h, 0) },
      { title: "Missing h", text: (line) => number(line.missing_h) },
    ],
    ({ id, moved_out: left }) => `${id}/${left}`,
  );
  const totals = h("strong");
  const covers = h("span.muted");

  function show(statement) {
    const { total, gain, homes, gaps, start, end } = statement;
    lines.show(homes);
    lines.element.hidden = !homes.length;
    const outcome = gain < 0 ? `lost ${money(-gain)}` : `saved ${money(gain)}`;
    setText(
      totals,
      homes.length ? `Total ${money(total)}. Pooling ${outcome}.` : "Nothing is recorded in this period.",
    );
    const unbilled = gaps.length ? ` ${counted(gaps.length, "gap")} in the records, not billed.` : "";
    setText(covers, homes.length ? `${clock.date(start)} to ${clock.dayAndTime(end)}.${unbilled}` : "");
  }

  const reading = poll(signal, STATEMENT_S, () => get(address()), show);

  async function choose() {
    period = typed();
    await reading.refresh();
  }

  const saving = attempts(clock);
  const save = () =>
    asking.reportValidity() &&
    saving.run(() => choose().then(() => download(address({ format: "csv" }))), asking);
  const buttons = [h("button", "Show"), h("button", { type: "button", onclick: save }, "Download CSV")];
  const asking = form(
    clock,
    choose,
    h("div.fields.tight", field("First day", first), field("Last day", last), buttons),
  );
  first.addEventListener("input", () => (last.min = first.value));
  last.min = first.value;
  return card("Statement", asking, saving.element, reading.note, h("p", totals, " ", covers), lines.element);
}
