// A table whose rows are updated in place.

import { h, keyedList, setText } from "./dom.js";

/**
 * A column is `{title, text(item)}` for a number, with `words: true` for other text, or
 * `{title, cell(item)}` for its own `{element, update}`. The first column heads each row.
 */
export function table(label, columns, keyOf) {
  const align = (column) => (column.cell || column.words ? "" : ".number");
  const titles = columns.map((column) => h(`th${align(column)}`, { scope: "col" }, column.title));
  const body = h("tbody");

  function row(first) {
    const cells = columns.map((column, index) => {
      const element = index ? h(`td${align(column)}`) : h("th", { scope: "row" });
      if (!column.cell) return { element, update: (item) => setText(element, column.text(item)) };
      const content = column.cell(first);
      element.append(content.element);
      return { element, update: content.update };
    });
    return {
      element: h(
        "tr",
        cells.map((cell) => cell.element),
      ),
      update: (item) => cells.forEach((cell) => cell.update?.(item)),
    };
  }

  return {
    element: h(
      "div.scrolls",
      { tabindex: 0, role: "group", "aria-label": label },
      h("table", h("thead", h("tr", titles)), body),
    ),
    show: keyedList(body, keyOf, row),
  };
}
