// Numbers and keys as people read them.

import { FUNCTIONS } from "./families.js";

const LOCALE = "en-US";
const WHOLE = new Intl.NumberFormat(LOCALE, { maximumFractionDigits: 0 });
const PRECISE = new Intl.NumberFormat(LOCALE, { maximumSignificantDigits: 4 });
const COMPACT = new Intl.NumberFormat(LOCALE, { notation: "compact", maximumSignificantDigits: 3 });
const NOTHING = "–";

export const count = (value) => (value == null ? NOTHING : WHOLE.format(value));
export const measure = (value) => (value == null || Math.abs(value) >= 1000 ? count(value) : PRECISE.format(value));
export const percent = (share) => (share == null ? NOTHING : `${(100 * share).toFixed(1)}%`);
export const compact = (value) => COMPACT.format(value);
export const sentence = (text) => text[0].toUpperCase() + text.slice(1);

export function bounds(row, format = count) {
  if (row.estimate == null) return "no data";
  return row.exact ? "exact" : `${format(row.lower)} – ${format(row.upper)}`;
}

/** How the answers of an expression are written. */
export function formatOf(expr) {
  const name = expr.match(/^\s*(\w+)\s*\(/)?.[1].toLowerCase();
  return { count, measure, share: percent }[FUNCTIONS[name]?.unit ?? "count"];
}

export const keyName = (value) => (value === "" ? "(none)" : value);

/** What sets a row apart from the others of its time: its key, and its rank or value. */
export function rowName(row) {
  const asked =
    "rank" in row ? [`p${Number((100 * row.rank).toPrecision(8))}`] : "value" in row ? [`≤ ${row.value}`] : [];
  return [...Object.values(row.by).map(keyName), ...asked].join(" · ");
}
