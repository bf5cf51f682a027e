// The pieces that views are made of.

import { h } from "./dom.js";
import { bounds, count, rowName, sentence } from "./format.js";

const MOST_TABLE_ROWS = 500;

export const seriesColour = (number) => `var(--series-${number % 6})`;
export const swatch = (kind, colour) => h(`i.swatch.${kind}`, { style: colour ? { "--colour": colour } : {} });
export const openBadge = (row) =>
  !row.complete && [" ", h("span.badge", { title: "More events may still arrive" }, "still open")];
export const cardHead = (title, note) => h(".card-head", h("h2", title), note && h("span.muted", note));
export const card = (title, note, ...content) => h("section.card", cardHead(title, note), content);
export const state = (title, ...content) => h("section.card.state", h("h2", title), content);
export const notices = (texts) => texts.map((text) => h("p.notice", `${sentence(text)}.`));

/** Takes lists of keys, each a swatch and its meaning. */
export const legend = (...lists) =>
  h(
    ".legend",
    lists
      .filter(Boolean)
      .flat()
      .map((key) => (key.nodeType ? key : h("span", key))),
  );
export const openKey = (rows) => rows.some((row) => !row.complete) && [[swatch("hatched"), "Still open: may change"]];

export function tile(title, figure, ...note) {
  return h("section.card.tile", h("h2", title), h("p.figure", figure), h("p.muted", note));
}

export function rowTile(title, row, format = count, note = "") {
  const label = !row.exact && row.estimate != null && h("span.optional", "95% bounds: ");
  return tile(title, format(row.estimate), h("span", label, bounds(row, format), note && ` · ${note}`), openBadge(row));
}

/** A column is a heading, the classes of its cells, and a function from an item to a cell's content. */
export function table(items, columns) {
  const shown = columns.filter(Boolean);
  const head = h(
    "tr",
    shown.map(([heading, classes]) => h(`th${classes}`, { scope: "col" }, heading)),
  );
  const body = items.map((item) =>
    h(
      "tr",
      shown.map(([, classes, content]) => h(`td${classes}`, content(item))),
    ),
  );
  return h(".scroll", h("table", h("thead", head), h("tbody", body)));
}

export const estimateColumns = (format = count) => [
  ["Estimate", ".number", (row) => format(row.estimate)],
  ["95% bounds", ".number.muted", (row) => bounds(row, format)],
];

/** With no calendar, the rows are all of one time. */
export function rowsTable(rows, format, calendar) {
  return [
    table(rows.slice(0, MOST_TABLE_ROWS), [
      calendar && ["Time", ".text", (row) => [calendar.rowLabel(row), openBadge(row)]],
      rowName(rows[0]) !== "" && ["Key", ".text", rowName],
      ...estimateColumns(format),
    ]),
    rows.length > MOST_TABLE_ROWS && h("p.notice", `These are ${MOST_TABLE_ROWS} of ${count(rows.length)} rows.`),
  ];
}

/** A bar for each row, with its bounds as a whisker. `describe` gives its name, and the small print under it. */
export function bars(rows, describe, classes = "") {
  const longest = Math.max(1, ...rows.map((row) => row.upper));
  const width = (value) => `${((100 * value) / longest).toFixed(2)}%`;
  const items = rows.map((row, at) => {
    const [name, note] = describe(row, at);
    const track = h(
      ".track",
      h(".bar", { style: { width: width(row.estimate) } }),
      !row.exact && h("i.swatch.whisker", { style: { left: width(row.lower), width: width(row.upper - row.lower) } }),
    );
    const figure = h(".number", h("strong", count(row.estimate)), h("small", bounds(row)));
    return h("li", h(".name", name, note && h("small", note)), track, figure);
  });
  return [h(`ol.bars${classes}`, items), legend(rows.some((row) => !row.exact) && [[swatch("whisker"), "95% bounds"]])];
}

export const nothingInRange = () =>
  state(
    "Nothing in this range",
    h("p", "No events match. Choose a longer range, or check the keys in the expression."),
  );
