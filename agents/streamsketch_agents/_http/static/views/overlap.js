import { rangeFields } from "../controls.js";
import { h } from "../dom.js";
import { expressionBox } from "../expressionbox.js";
import { percent } from "../format.js";
import { card, estimateColumns, nothingInRange, openBadge, rowTile, seriesColour, swatch, table } from "../parts.js";
import { LETTERS, regionsOf, venn } from "../venn.js";
import { isNothing, rangeNote, someSets } from "./common.js";

export default {
  name: "overlap",
  title: "Overlap",
  about: "Who two or three sets have in common, and who is in one alone.",
  needs: "sets",
  defaults: async (context) => ({ expr: await someSets(context, 3) }),

  controls(context) {
    const box = (letter, at) =>
      expressionBox(`Set ${letter}`, context.params.getAll("expr")[at], context.metrics, {
        placeholder: at === 2 && "optional",
      });
    return [h(".expressions", LETTERS.map(box)), rangeFields(context)];
  },

  async load({ ask, limits, params }) {
    const sets = params.getAll("expr").slice(0, LETTERS.length);
    const regions = regionsOf(sets.length);
    const exprs = [...sets, ...regions.map((inside) => regionExpression(sets, inside))];
    const answers = await Promise.all(exprs.map((expr) => ask("query", { expr, ...limits })));
    const rows = answers.map((answer) => answer.rows[0]);
    return {
      sets: sets.map((expr, at) => ({ ...rows[at], expr })),
      regions: regions.map((inside, at) => ({ ...rows[sets.length + at], inside })),
      warnings: answers.flatMap((answer) => answer.warnings),
    };
  },

  draw({ sets, regions }, { calendar }) {
    if (isNothing(sets)) return nothingInRange();
    const total = regions.reduce((sum, region) => sum + region.estimate, 0);
    const title = (set, at) => [swatch("set", seriesColour(at)), `${LETTERS[at]} `, h("code", set.expr)];
    const name = ({ inside }) => {
      const letters = LETTERS.filter((_, at) => inside[at])
        .join(" and ")
        .replace(/ and(?=.* and)/, ",");
      return inside.every(Boolean) ? letters : `Only ${letters}`;
    };
    const columns = [
      ["Region", "", name],
      ...estimateColumns(),
      ["Share", ".number.optional", (row) => percent(total ? row.estimate / total : null)],
    ];
    return [
      h(
        ".tiles",
        sets.map((set, at) => rowTile(title(set, at), set)),
      ),
      card(
        ["Regions", openBadge(regions[0])],
        rangeNote(calendar, regions[0]),
        h(".pair", venn(sets, regions), table(regions, columns)),
      ),
    ];
  },
};

function regionExpression(sets, inside) {
  const enclosed = (isInside) => sets.filter((_, at) => inside[at] === isInside).map((expr) => `(${expr})`);
  return [`(${enclosed(true).join(" & ")})`, ...enclosed(false)].join(" - ");
}
