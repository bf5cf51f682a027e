import { spanName } from "../calendar.js";
import { choice, oneExpression, rangeFields, stepChoice } from "../controls.js";
import { h } from "../dom.js";
import { bounds, count, percent, sentence } from "../format.js";
import { card, legend, nothingInRange, openKey, state, swatch } from "../parts.js";
import { firstMetric, isNothing, rangeNote } from "./common.js";

const [USUAL_COHORTS, MOST_PERIODS] = [16, 15];
const KINDS = [
  ["new", "First seen then"],
  ["active", "Active then"],
];

export default {
  name: "cohorts",
  title: "Cohorts",
  about: "Of those who came in one period, the share who were back in each later one.",
  needs: "sets",
  defaults: (context) => ({ expr: firstMetric(context).name, range: "all", cohort: "new" }),
  controls: (context) => [
    oneExpression(context, "Who"),
    choice("Cohort", "cohort", KINDS, context.params),
    stepChoice(context, "Period"),
    rangeFields(context),
  ],

  async load({ ask, calendar, limits, params }) {
    const expr = params.get("expr");
    const step =
      params.get("step") ?? calendar.stepFor((await ask("query", { expr, ...limits })).rows[0], USUAL_COHORTS);
    return {
      ...(await ask("retention", { expr, step, cohort: params.get("cohort"), periods: MOST_PERIODS, ...limits })),
      step,
    };
  },

  draw({ rows, step }, { calendar }) {
    if (isNothing(rows)) return nothingInRange();
    const cohorts = [...Map.groupBy(rows, (row) => row.cohort).values()];
    const later = rows.filter((row) => row.period > 0);
    if (later.length === 0)
      return state("Only one period so far", h("p", "Choose a shorter period or a longer range to see who came back."));
    const hottest = Math.max(0.01, ...later.map((row) => row.share));
    const periods = cohorts[0].slice(1).map((row) => h("th", { scope: "col" }, `+${row.period}`));
    const head = h(
      "tr",
      h("th", { scope: "col" }, `${sentence(spanName(step))} of`),
      h("th", { scope: "col" }, "Size"),
      periods,
    );
    const line = ([size, ...returns]) =>
      h(
        "tr",
        h("th", { scope: "row" }, startOf(size, calendar)),
        h("td", { title: bounds(size) }, count(size.estimate), !size.complete && h("small.muted", "so far")),
        returns.map((row) => shareCell(row, hottest)),
      );
    return card(
      `Retention by ${spanName(step)}`,
      rangeNote(calendar, { from: rows[0].from, to: rows.at(-1).to }),
      h(
        ".scroll",
        h(
          "table.heat",
          { style: { "--columns": periods.length + 2 } },
          h("thead", head),
          h("tbody", cohorts.map(line)),
        ),
      ),
      legend(
        [["0%", swatch("ramp"), percent(hottest)]],
        later.some((row) => !row.exact) && [h("span.optional", "Small figures are 95% bounds")],
        openKey(later),
      ),
    );
  },
};

/** The card's note gives the year, so a phone leaves it out here. */
function startOf(row, calendar) {
  const [, day, year] = calendar.startLabel(row).match(/^(.*?)(, \d{4})?$/);
  return [day, year && h("span.optional", year)];
}

function shareCell(row, hottest) {
  const title = `${count(row.estimate)} came back (${bounds(row)})${row.complete ? "" : ", still open"}`;
  const range =
    !row.exact && row.share != null && `${percent(row.share_lower).slice(0, -1)} – ${percent(row.share_upper)}`;
  const style = { "--heat": (row.share / hottest).toFixed(3) };
  return h(
    row.complete ? "td.share" : "td.share.hatched",
    { title, style },
    percent(row.share),
    range && h("small", range),
  );
}
