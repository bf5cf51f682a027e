// What may be typed next in an expression: a metric or function, a key field, or one of its stored values.

import { ask } from "./api.js";
import { FUNCTIONS } from "./families.js";
import { fieldName, quoted } from "./language.js";
import { keeps } from "./metrics.js";

const MOST_VALUES = 50;
const STRING = String.raw`"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'`;
const WORD = String.raw`[\p{L}\p{N}_]`;
const FIELD = String.raw`${STRING}|[^\s=!~,{}"']+`;
// The text before the caret, when it ends inside braces: the metric, whole matchers, and then the start of one more.
const IN_BRACES = new RegExp(
  String.raw`(?<metric>${WORD}+)\s*\{(?:\s*(?:${FIELD})\s*[=!~]+\s*(?:${STRING}|[\w.-]+)\s*,)*\s*` +
    String.raw`(?:(?<field>${FIELD})\s*(?:==?|!=)\s*(?<value>"(?:[^"\\]|\\.)*|${WORD}*)|(?<start>[^\s=!~,{}"']*))$`,
  "u",
);
const AT_OPERAND = new RegExp(String.raw`(?:^|[|&(,-])\s*(?<start>${WORD}*)$`, "u");

const unquoted = (text) => text.replace(/^"(.*?)"?$|^'(.*)'$/s, "$1$2").replace(/\\(.)/gs, "$1");
const startsWith = (text, start) => text.toLowerCase().startsWith(start.toLowerCase());

/** Each option has a label, a hint, and the text that it leaves before and after the caret. */
export async function completions(before, after, metrics, withFunctions) {
  const replacing = (typed, text) => before.slice(0, before.length - typed.length) + text;
  const rest = after.replace(new RegExp(`^${WORD}*`, "u"), "");
  const { metric: name, field, value, start } = before.match(IN_BRACES)?.groups ?? {};
  const metric = metrics.find((each) => each.name === name);

  if (metric && field === undefined) {
    const fields = metric.by.filter((each) => startsWith(each, start));
    return fields.map((each) => ({
      label: each,
      hint: "key field",
      before: replacing(start, `${fieldName(each)}="`),
      after: rest,
    }));
  }
  if (metric?.by.includes(unquoted(field))) {
    const parameters = { metric: name, field: unquoted(field), prefix: unquoted(value), limit: MOST_VALUES };
    const beyond = value.startsWith('"') ? after.replace(/^[^"{}]*"(?=\s*([,}]|$))/, "") : rest;
    const closing = /^\s*[,}]/.test(beyond) ? "" : "}";
    const { values } = await ask("values", parameters);
    return values.map((each) => ({
      label: each || '""',
      before: replacing(value, quoted(each) + closing),
      after: beyond,
    }));
  }

  const outside = before.replace(new RegExp(STRING, "g"), "_");
  const typed = /["']|\{[^}]*$|\[[^\]]*$/.test(outside) ? undefined : outside.match(AT_OPERAND)?.groups.start;
  if (typed === undefined) return [];
  const functions = withFunctions && before.trim() === typed ? Object.entries(FUNCTIONS) : [];
  return [
    ...metrics.map((each) => [each.name, keeps(each)]),
    ...functions.map(([each, { summary }]) => [`${each}(`, summary]),
  ]
    .filter(([label]) => startsWith(label, typed) && label !== typed)
    .map(([label, hint]) => ({ label, hint, before: replacing(typed, label), after: rest }));
}
