import { addressOf, rangeSettings } from "../address.js";
import { byChoice, choice, oneExpression, rangeFields } from "../controls.js";
import { h } from "../dom.js";
import { keyName } from "../format.js";
import { selector } from "../language.js";
import { bars, card, nothingInRange, openBadge, state } from "../parts.js";
import { firstMetric, isNothing, rangeNote } from "./common.js";

const SIZES = ["10", "25", "100"].map((size) => [size, size]);

export default {
  name: "top",
  title: "Top keys",
  about: "The keys with the most distinct ids. One id can be under several keys, so they do not add up to the total.",
  needs: "sets",

  defaults(context) {
    const metric = context.metrics.find((each) => each.from && each.by.length > 0) ?? firstMetric(context);
    return { expr: metric.name, by: metric.by[0], top: "10" };
  },

  controls: (context) => [
    oneExpression(context, "Who"),
    byChoice(context, "By"),
    choice("Keys", "top", SIZES, context.params),
    rangeFields(context),
  ],

  async load({ ask, limits, params }) {
    const [expr, by, top] = ["expr", "by", "top"].map((name) => params.get(name));
    return by ? ask("query", { expr, by, top, ...limits }) : {};
  },

  draw({ expr, rows }, { calendar, metrics, params }) {
    if (!rows)
      return state(
        "No key fields",
        h("p", "Give a metric a ", h("code", "by"), " list in the config to count each key apart."),
      );
    if (isNothing(rows)) return nothingInRange();
    const field = params.get("by");
    const isMetric = metrics.some((metric) => metric.name === expr.trim() && metric.by.includes(field));
    const describe = (row) => {
      const name = Object.values(row.by).map(keyName).join(" · ");
      const href =
        isMetric &&
        addressOf("uniques", { expr: selector(expr.trim(), field, row.by[field]), ...rangeSettings(params) });
      return [href ? h("a", { href }, name) : name];
    };
    return card([`Uniques by ${field}`, openBadge(rows[0])], rangeNote(calendar, rows[0]), bars(rows, describe));
  },
};
