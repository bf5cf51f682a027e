import { spanName } from "../calendar.js";
import { oneExpression, rangeFields, stepChoice, textField } from "../controls.js";
import { h } from "../dom.js";
import { measure, rowName } from "../format.js";
import { nothingInRange, rowTile } from "../parts.js";
import { firstMetric, overTime, rangeNote } from "./common.js";

export default {
  name: "quantiles",
  title: "Quantiles",
  about: "The median and the tail of a value over time.",
  needs: "quantile",
  defaults: (context) => ({ expr: firstMetric(context).name, ranks: "0.5, 0.9, 0.99" }),
  controls: (context) => [
    oneExpression(context, "Value", { inQuery: ["quantile(", ", 0.5)"] }),
    textField("Ranks", "ranks", "0.5, 0.99", context.params),
    rangeFields(context),
    stepChoice(context),
  ],
  load: (context) => overTime(context, `quantile(${context.params.get("expr")}, ${context.params.get("ranks")})`),

  draw({ whole, rows, step }, { calendar }) {
    if (whole[0].n === 0) return nothingInRange();
    return [
      h(
        ".tiles",
        whole.map((row) => rowTile(`${rowName(row)} of the range`, row, measure)),
      ),
      {
        plot: { title: `Quantiles per ${spanName(step)}`, note: rangeNote(calendar, whole[0]), rows, format: measure },
      },
    ];
  },
};
