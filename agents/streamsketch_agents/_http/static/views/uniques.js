import { addressOf } from "../address.js";
import { spanName } from "../calendar.js";
import { byChoice, oneExpression, rangeFields, stepChoice } from "../controls.js";
import { h } from "../dom.js";
import { count, formatOf, rowName } from "../format.js";
import { card, estimateColumns, nothingInRange, rowTile, table } from "../parts.js";
import { firstMetric, isNothing, overTime, rangeNote } from "./common.js";

const SIGNED = new Intl.NumberFormat("en-US", {
  style: "percent",
  signDisplay: "exceptZero",
  minimumFractionDigits: 1,
});

export default {
  name: "uniques",
  title: "Uniques",
  about: "Distinct ids over time. Someone who comes back counts once in each step, and once in the whole range.",
  needs: "sets",
  defaults: (context) => ({ expr: firstMetric(context).name }),
  controls: (context) => [
    oneExpression(context, "Who"),
    rangeFields(context),
    stepChoice(context),
    byChoice(context, "Split by", "Nothing"),
  ],
  load: (context) => overTime(context, context.params.get("expr")),

  draw({ whole: [whole], rows, step }, { calendar, params, status }) {
    if (isNothing(rows)) return nothingInRange();
    const format = formatOf(params.get("expr"));
    const latest = rows.find((row) => row.from === rows.at(-1).from);
    const peak = rows.reduce((most, row) => (row.estimate > most.estimate ? row : most));
    const named = (title, row) => [title, rowName(row)].filter(Boolean).join(" · ");
    return [
      h(
        ".tiles",
        rowTile("Whole range", whole, format),
        rowTile(named(`Latest ${spanName(step)}`, latest), latest, format),
        rowTile(named(`Busiest ${spanName(step)}`, peak), peak, format, calendar.rowLabel(peak)),
      ),
      { plot: { title: `Uniques per ${spanName(step)}`, note: rangeNote(calendar, whole), rows, format } },
      status.demo && truthCard(status.demo),
    ];
  },
};

function truthCard({ story, answers }) {
  const error = ({ estimate, truth }) => (truth ? SIGNED.format(estimate / truth - 1) : "");
  const [estimate, [heading, classes, content]] = estimateColumns();
  return card(
    "Estimates beside the exact truth",
    story,
    table(answers, [
      [
        "Question",
        ".text",
        (answer) =>
          h(
            "a",
            { href: addressOf("query", { expr: answer.expr, range: "custom", from: answer.start }) },
            answer.question,
          ),
      ],
      estimate,
      [heading, `${classes}.optional`, content],
      ["Truth", ".number", (answer) => count(answer.truth)],
      ["Error", ".number.muted", error],
    ]),
  );
}
