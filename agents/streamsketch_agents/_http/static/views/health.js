import { h } from "../dom.js";
import { count, measure } from "../format.js";
import { keeps } from "../metrics.js";
import { card, state, table, tile } from "../parts.js";

const MOST_SAMPLES = 300;
const SHORTEST_GAP_MS = 1500;
const UNKNOWN = "not known just now";
const STAGES = [
  ["ingest", "Ingest", "Input not yet read"],
  ["window", "Window", "Partials not yet in snapshots"],
  ["store", "Store", "Snapshots not yet in this worker's answers"],
];
const samples = [];

/** Rates come from differences, so the status is kept from every refresh, whichever view is open. */
export function recordStatus({ events, lag }) {
  const [last, nowMs] = [samples.at(-1), Date.now()];
  if (events === undefined || nowMs - last?.atMs < SHORTEST_GAP_MS) return;
  // A total that is unknown breaks the line. Taken for 0, it would make the next rate enormous.
  const isKnown = events != null && last?.events != null;
  const rate = isKnown && events >= last.events ? (1000 * (events - last.events)) / (nowMs - last.atMs) : null;
  if (samples.push({ atMs: nowMs, events, lag, rate }) > MOST_SAMPLES) samples.shift();
}

export default {
  name: "health",
  title: "Health",
  about: "Whether the pipeline keeps up, and what it holds.",
  load: async () => ({}),
  draw: (_, context) => [context.status.roles ? pipelineCards(context) : noPipeline(), metricsCard(context)],
};

function pipelineCards({ status, calendar }) {
  const { problems, roles, events, lag, dead_letters: deadLetters, watermark } = status;
  const rate = samples.at(-1)?.rate;
  const at = watermark && calendar.parts(watermark);
  return [
    problems.map((problem) => h("p.notice.bad", problem)),
    (status.warnings ?? []).map((warning) => h("p.notice", warning)),
    h(
      ".tiles",
      tile("State", problems.length ? h("span.bad", "Needs attention") : h("span.good", "Running"), roles.join(", ")),
      events == null
        ? tile("Events a second", count(null), UNKNOWN)
        : tile("Events a second", rate == null ? "…" : measure(Number(rate.toFixed(1))), `${count(events)} in all`),
      tile("Lag", count(lag), lag == null ? UNKNOWN : "records not yet read"),
      tile("Dead letters", count(deadLetters), deadLetters == null ? UNKNOWN : "events refused"),
      tile(
        "Complete up to",
        at ? `${at.hour}:${at.minute}:${at.second}` : "–",
        at ? `${at.month} ${at.day}, ${at.year} · ${calendar.zone}` : "not yet known",
      ),
    ),
    { plot: { title: "Events a second", note: "Since this page was opened", rows: rowsOf("rate"), format: measure } },
    samples.some((sample) => sample.lag > 0) && {
      plot: { title: "Lag", note: "Records not yet read", rows: rowsOf("lag") },
    },
    status.stage_lag && stagesCard(status.stage_lag),
    status.dead_letter_reasons?.length > 0 && reasonsCard(status.dead_letter_reasons),
  ];
}

const stagesCard = (lags) =>
  card(
    "Stages",
    "What each has yet to pass on",
    table(STAGES, [
      ["Stage", ".text", ([, title]) => title],
      ["Holds back", ".text.optional.muted", ([, , meaning]) => meaning],
      ["Offsets", ".number", ([name]) => count(lags[name])],
    ]),
  );

const reasonsCard = (reasons) =>
  card(
    "Why events were refused",
    "Among the latest dead letters",
    table(reasons, [
      ["Reason", ".text", ({ reason }) => h("code", reason)],
      ["Count", ".number", (each) => count(each.count)],
      ["Latest", ".text.optional.muted", placeOf],
      ["Detail", ".text", ({ detail }) => detail],
    ]),
  );

const placeOf = ({ topic, partition, offset }) => (topic ? `${topic}[${partition}] offset ${offset}` : `line ${offset}`);

function rowsOf(name) {
  // The first sample has no rate, which would open the chart with a gap.
  const first = samples.length > 1 && samples[0][name] == null ? 1 : 0;
  return samples.slice(first).map((sample) => {
    const [from, to] = [sample.atMs, sample.atMs + 1000].map((instant) => new Date(instant).toISOString());
    return { from, to, by: {}, estimate: sample[name], lower: null, upper: null, exact: true, complete: true };
  });
}

const noPipeline = () =>
  state(
    "No pipeline runs here",
    h(
      "p",
      "This server reads a store. Rate, lag and dead letters are on the dashboard of a ",
      h("code", "streamsketch worker"),
      ".",
    ),
  );

function metricsCard({ catalog, calendar }) {
  if (catalog.metrics.length === 0) return null;
  return card(
    "Metrics",
    `Windows of ${[catalog.window, ...catalog.rollups].join(", ")}`,
    table(catalog.metrics, [
      ["Name", ".text", (metric) => h("code", metric.name)],
      ["Keeps", ".text", (metric) => keeps(metric).replace(/^./, (first) => first.toUpperCase())],
      ["By", ".text.optional", (metric) => metric.by.join(", ")],
      ["k", ".number", (metric) => count(metric.k)],
      ["Stored", ".number.optional.muted", (metric) => (metric.from ? calendar.rangeLabel(metric) : "nothing yet")],
    ]),
  );
}
