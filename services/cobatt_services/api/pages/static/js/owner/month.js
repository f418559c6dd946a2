// What the month has cost, against what it would have cost with no sharing.

import { download, get, withQuery } from "../api.js";
import { card, h, setShare, setText } from "../dom.js";
import { duration } from "../format.js";
import { attempts } from "../forms.js";
import { poll } from "../poll.js";

const STATEMENT_S = 20;
const WORKINGS = [
  ["Your own use", (line) => line.own_flows],
  ["Shared energy you bought", (line) => line.bought],
  ["Difference in stored energy", (line) => line.stored],
  ["Going alone", (line) => line.alone, "sum"],
  ["Your share of the street's gain or loss", (line) => -line.gain_share],
  ["Sharing", (line) => line.amount, "sum"],
];
const PER_METER = [
  ["Billed by your utility", (line) => line.meter_bill],
  ["Left to settle with the street", (line) => line.due, "sum"],
];

export function monthCard({ site, path, homeId, clock, money, signal }) {
  const period = h(
    "select",
    { "aria-label": "Period" },
    h("option", "This month"),
    h("option", "Last month"),
  );
  const query = () => (period.selectedIndex ? { from: clock.monthStart(-1), to: clock.monthStart() } : {});
  const amount = h("span.big");
  const verdict = h("p");
  const since = h("span.muted");
  const gaps = h("p.muted");
  const bars = [bar("Sharing", h("span.meter.retained")), bar("Going alone", h("span.meter"))];
  const rows = [...WORKINGS, ...(site.billing === "per_meter" ? PER_METER : [])].map(([title, of, kind]) => {
    const value = h("dd");
    return { element: h(kind ? "div.spread.sum" : "div.spread", h("dt", title), value), value, of };
  });
  const saving = attempts(clock);
  const save = () =>
    saving.run(() => download(withQuery(`${path}/statement`, { ...query(), format: "csv" })));
  const detail = h(
    "div.stack",
    h(
      "div.bars",
      bars.map(({ element }) => element),
    ),
    gaps,
    h(
      "details",
      h("summary", "How this is worked out"),
      h(
        "dl.workings",
        rows.map(({ element }) => element),
      ),
      h("button", { type: "button", onclick: save }, "Download as CSV"),
      saving.element,
    ),
  );
  detail.hidden = true;

  function show(statement) {
    const line = statement.homes.find(({ id }) => id === homeId);
    detail.hidden = !line;
    setText(amount, line ? money(line.amount) : "");
    setText(
      verdict,
      line ? compare(line.gain_share, money) : "Nothing is recorded yet. Each half hour is added as it ends.",
    );
    setText(
      since,
      line ? `${line.amount < 0 ? "in your favour, " : ""}up to ${clock.moment(statement.end)}` : "",
    );
    verdict.className = line ? (line.gain_share > 0 ? "saving" : "") : "muted";
    if (!line) return;
    const widest = Math.max(line.amount, line.alone);
    [line.amount, line.alone].forEach((value, index) => bars[index].show(money(value), value, widest));
    for (const row of rows) setText(row.value, money(row.of(line)));
    const missing = line.missing_h >= 0.1 && duration(3600 * line.missing_h);
    setText(gaps, missing ? `Time with no readings is not billed: ${missing} so far.` : "");
  }

  const reading = poll(signal, STATEMENT_S, () => get(withQuery(`${path}/statement`, query())), show);
  period.addEventListener("change", reading.refresh);
  const headline = h("div.lines", h("p.headline", amount, since), verdict);
  return { element: card("Your amount", h("div.corner", period), headline, reading.note, detail) };
}

function compare(saved, money) {
  if (saved === 0) return "The same as going alone";
  return `${money(Math.abs(saved))} ${saved > 0 ? "less" : "more"} than going alone`;
}

function bar(title, length) {
  const value = h("span.number");
  return {
    element: h("p", h("span", title), length, value),
    show(text, part, whole) {
      setText(value, text);
      setShare(length, "level", part, whole);
    },
  };
}
