import { rangeFields } from "../controls.js";
import { h } from "../dom.js";
import { expressionBox } from "../expressionbox.js";
import { percent } from "../format.js";
import { bars, card, nothingInRange, openBadge, rowTile, tile } from "../parts.js";
import { isNothing, rangeNote, someSets } from "./common.js";

export default {
  name: "funnel",
  title: "Funnel",
  about: "How many of those in the first stage are also in each stage after it.",
  needs: "sets",
  async defaults(context) {
    // A metric's keys need not follow one another, as countries do not, but each is part of the whole.
    const [first, second] = await someSets(context, 2);
    return { expr: first.includes("{") ? [first.split("{")[0], first] : [first, second] };
  },
  controls: (context) => [stageFields(context), rangeFields(context)],
  load: ({ ask, limits, params }) => ask("funnel", { expr: params.getAll("expr"), ...limits }),

  draw({ rows }, { calendar }) {
    if (isNothing(rows)) return nothingInRange();
    const last = rows.at(-1);
    const describe = (row, at) => {
      const ofPrevious =
        at > 1 && rows[at - 1].estimate > 0
          ? ` · ${percent(row.estimate / rows[at - 1].estimate)} of the stage before`
          : "";
      return [[h("b.stage", at + 1), h("code", row.expr)], `${percent(row.share)}${ofPrevious}`];
    };
    const conversion = { ...last, estimate: last.share, lower: last.share_lower, upper: last.share_upper };
    const losses = rows.slice(1).map((row, at) => (rows[at].estimate > 0 ? 1 - row.estimate / rows[at].estimate : 0));
    const worst = losses.indexOf(Math.max(...losses));
    return [
      h(
        ".tiles",
        rowTile("Conversion", conversion, percent),
        rowTile("Reached the end", last),
        tile("Steepest drop", percent(losses[worst]), `from stage ${worst + 1} to stage ${worst + 2}`),
      ),
      card(["Stages", openBadge(last)], rangeNote(calendar, last), bars(rows, describe, ".funnel")),
    ];
  },
};

function stageFields({ metrics, params }) {
  const list = h(".expressions");
  const add = h(
    "button",
    { type: "button", onclick: () => addStage("").querySelector("input").focus() },
    "Add a stage",
  );

  function addStage(expr) {
    const button = h("button.quiet", { type: "button", onclick: () => removeStage(box) }, "×");
    const box = list.appendChild(expressionBox("", expr, metrics, { button }));
    renumber();
    return box;
  }

  function removeStage(box) {
    box.remove();
    renumber();
    add.focus();
    add.form.requestSubmit();
  }

  function renumber() {
    [...list.children].forEach((box, at) => {
      box.querySelector("label").textContent = `Stage ${at + 1}`;
      Object.assign(box.querySelector("button"), {
        ariaLabel: `Remove stage ${at + 1}`,
        hidden: list.children.length <= 2,
      });
    });
  }

  params.getAll("expr").forEach(addStage);
  return [list, add];
}
