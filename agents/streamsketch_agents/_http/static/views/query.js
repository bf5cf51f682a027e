import { addressOf, rangeSettings } from "../address.js";
import { spanName } from "../calendar.js";
import { byChoice, oneExpression, rangeFields, stepChoice } from "../controls.js";
import { h } from "../dom.js";
import { count, formatOf, percent, rowName, sentence } from "../format.js";
import { metricsFor } from "../metrics.js";
import { card, notices, nothingInRange, openBadge, rowsTable, rowTile, table } from "../parts.js";
import { MOST_SERIES } from "../timechart.js";
import { firstMetric, rangeNote } from "./common.js";

const MOST_GROUPS = 500;

export default {
  name: "query",
  title: "Query",
  about: "Combine sets with | (or), & (and) and - (but not), or ask for a ratio, a quantile or a count.",
  defaults: (context) => ({ expr: examples(context)[0][1] }),
  controls: (context) => [
    oneExpression(context, "Expression", { withFunctions: true }),
    rangeFields(context),
    stepChoice(context, "Step", "None"),
    byChoice(context, "Split by", "Nothing"),
  ],

  load({ ask, limits, params }) {
    const [expr, step, by] = ["expr", "step", "by"].map((name) => params.get(name));
    return ask("query", { expr, ...limits, step, by, top: by && (step ? MOST_SERIES : MOST_GROUPS), explain: true });
  },

  draw({ expr, plan, rows }, context) {
    if (rows.length === 0) return [nothingInRange(), examplesCard(context)];
    const { calendar, params } = context;
    const format = formatOf(expr);
    const note = rangeNote(calendar, { from: rows[0].from, to: rows.at(-1).to });
    const ofLargest = params.has("by") ? ", largest keys" : "";
    const answer = params.has("step")
      ? { plot: { title: `Per ${spanName(params.get("step"))}${ofLargest}`, note, rows, format } }
      : params.has("by")
        ? card([`Answer${ofLargest}`, openBadge(rows[0])], note, rowsTable(rows, format))
        : h(
            ".tiles",
            rows.map((row) => rowTile(rowName(row) || note, row, format)),
          );
    return [answer, planCard(plan, rows, calendar), examplesCard(context)];
  },
};

function planCard(plan, rows, calendar) {
  const row = rows.find((each) => each.from === rows.at(-1).from);
  const { operands, advice } = row.explain;
  const sketchesRead = ({ sketches }) =>
    Object.entries(sketches)
      .map(([size, number]) => `${count(number)} × ${size}`)
      .join(", ");
  const ofSets = (content) => (operand) => ("theta" in operand ? content(operand) : "");
  const hasSets = operands.some((operand) => "theta" in operand);
  return card(
    "Plan",
    rows.length > 1 && `For ${[rowName(row), calendar.rowLabel(row)].filter(Boolean).join(" · ")}`,
    h("code.plan", row.explain.plan ?? plan),
    table(operands, [
      ["Operand", ".text", (operand) => [h("strong", operand.name), " ", h("code", operand.selector)]],
      ["Range", ".optional.muted", (operand) => calendar.rangeLabel(operand)],
      hasSets && ["Sketches read", ".number.optional", ofSets(sketchesRead)],
      hasSets && ["Sampled", ".number", ofSets((operand) => percent(operand.theta))],
      hasSets && ["Size", ".number", ofSets((operand) => count(operand.estimate))],
    ]),
    advice && notices([advice]),
  );
}

function examplesCard(context) {
  const link = (expr) =>
    h("a", { href: addressOf("query", { expr, ...rangeSettings(context.params) }) }, h("code", expr));
  const columns = [
    ["Question", ".text", ([text]) => text],
    ["Expression", ".text", ([, expr]) => link(expr)],
  ];
  return card("Try", null, h(".examples", table(examples(context), columns)));
}

function examples({ catalog, metrics }) {
  const [sets, values] = ["sets", "quantile"].map((need) => firstMetric({ metrics: metricsFor(need, metrics) })?.name);
  return [
    ...catalog.queries.map(({ name, expr }) => [`${sentence(name)} (a standing query)`, expr]),
    sets && ["Everyone", sets],
    sets && ["Also in the range a week earlier", `${sets} & ${sets} offset 7d`],
    sets && ["The share that came back a week later", `ratio(${sets}, ${sets} offset 7d)`],
    values && ["Median and tail", `quantile(${values}, 0.5, 0.99)`],
    ["Events counted", `count(${sets ?? values ?? metrics[0].name})`],
  ].filter(Boolean);
}
