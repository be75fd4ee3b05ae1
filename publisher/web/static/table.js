// A table that is updated in place, so that its scroll position and focus outlast a tick.

import { element, fill, show } from "./dom.js";

/** For sorting, upwards if `sign` is 1. What has no figure comes last either way. */
export function compare(a, b, sign) {
  if (a == null || b == null) return (a == null) - (b == null);
  return sign * ((a > b) - (a < b));
}

/**
 * A column is {title, cell(row), className?, key?}; one with a `key` can be sorted on it.
 * Returns the function that shows rows.
 */
export function table(node, columns, rowClass = () => "") {
  const body = element("tbody");
  let rows = [];
  let order = null;

  const heads = columns.map(({ title, className = "", key }, at) => {
    const label = key
      ? element("button", { type: "button", onclick: () => sort(at) }, title)
      : title;
    return element("th", { scope: "col", className }, label);
  });
  node.append(element("thead", {}, element("tr", {}, ...heads)), body);

  function sort(at) {
    const { key } = columns[at];
    order = { key, sign: order?.key === key ? -order.sign : -1 };
    for (const head of heads) head.ariaSort = null;
    heads[at].ariaSort = order.sign > 0 ? "ascending" : "descending";
    draw();
  }

  const inOrder = (a, b) => compare(a[order.key], b[order.key], order.sign);

  function createRow() {
    const cells = columns.map(({ className = "" }) =>
      element("td", { className }, element("span")),
    );
    return element("tr", {}, ...cells);
  }

  function draw() {
    fill(body, order ? rows.toSorted(inOrder) : rows, createRow, (line, row) => {
      line.className = rowClass(row);
      columns.forEach(({ cell }, at) => show(line.children[at].firstChild, cell(row)));
    });
  }

  return (latest) => {
    rows = latest;
    draw();
  };
}
