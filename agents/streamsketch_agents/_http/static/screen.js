// One view on the screen: its form, and its answer, or else what is in the way.
//
// A view is an object with:
//   name, title, about    its place in the address, its tab, and a line of explanation
//   needs                 what its metrics must answer, if anything: "sets", or a function
//   defaults(context)     the settings that the address leaves out
//   controls(context)     the fields of its form
//   load(context)         asks the API
//   draw(answer, context) gives its cards, in which {plot} stands for a TimeChart

import { addressOf, toParams } from "./address.js";
import { ask } from "./api.js";
import { Calendar } from "./calendar.js";
import { fill, h, patch } from "./dom.js";
import { clearFaults, showFaults } from "./expressionbox.js";
import { sentence } from "./format.js";
import { metricsFor, typesFor } from "./metrics.js";
import { notices, state } from "./parts.js";
import { TimeChart } from "./timechart.js";

const NEEDS = { sets: "distinct ids", quantile: "quantiles" };
const NO_CATALOG = { window: "1h", timezone: "UTC", metrics: [] };

export class Screen {
  #form = h("form.controls", { hidden: true, onsubmit: (event) => this.#onSubmit(event) });
  #trouble = h("p.notice.bad", { role: "alert", hidden: true });
  #answer = h(".stack", h(".card.loading", { role: "status" }, h("span.unseen", "Loading")));
  #slots = [];
  #charts = [];
  #defaults;
  #drawn;
  /** The question is wrong, so asking it again would not help. */
  isRefused = false;

  constructor(view, params, onChange) {
    Object.assign(this, { view, params, onChange });
    this.elements = [h("div", h("h1", view.title), h("p.muted", view.about)), this.#form, this.#trouble, this.#answer];
    this.#answer.ariaBusy = "true";
  }

  /** Throws what the API throws, unless it is about this view's question. */
  async refresh({ catalog = NO_CATALOG, status }, signal) {
    const { view } = this;
    const calendar = new Calendar(catalog);
    const metrics = view.needs ? metricsFor(view.needs, catalog.metrics) : catalog.metrics;
    if (view.needs && metrics.length === 0) return this.#showState(noMetric(view.needs));
    if (calendar.isEmpty && view.controls) return this.#showState(noEvents());

    const context = { catalog, status, calendar, metrics, ask: (route, parameters) => ask(route, parameters, signal) };
    try {
      this.#defaults ??= {
        range: calendar.defaultRange,
        ...(await view.defaults?.(context)),
        ...status.demo?.views[view.name],
      };
      context.params = toParams([
        ...Object.entries(this.#defaults).filter(([name]) => !this.params.has(name)),
        ...this.params,
      ]);
      context.limits = calendar.limits(context.params);
      if (this.#form.hidden && view.controls) this.#showForm(view.controls(context));
      const answer = await view.load(context);
      signal.throwIfAborted();
      this.#drawn = { answer, context };
      this.redraw();
      this.#settle();
    } catch (error) {
      if (![400, 422].includes(error.status)) throw error;
      const isInPlace = error.status === 400 && (await showFaults(this.#form, signal));
      signal.throwIfAborted();
      this.isRefused = true;
      this.#showState(
        !isInPlace && state("That cannot be answered", h("p", { role: "alert" }, sentence(error.message))),
      );
    }
  }

  redraw() {
    if (!this.#drawn) return;
    const { answer, context } = this.#drawn;
    // A range picked from the list is nobody's exact wish, so its widening is no news.
    const isNews = (warning) =>
      context.params.get("range") === "custom" || !warning.startsWith("the range cuts through");
    const warnings = [...new Set(answer.warnings ?? [])].filter(isNews);
    const cards = [this.view.draw(answer, context), notices(warnings)].flat(Infinity).filter(Boolean);
    const plots = cards.filter((card) => card.plot);
    plots.forEach((_, at) => (this.#charts[at] ??= new TimeChart()));
    fill(
      this.#answer,
      cards.map((card, at) => (card.plot ? this.#charts[plots.indexOf(card)].element : this.#slot(at, card))),
    );
    plots.forEach(({ plot }, at) => this.#charts[at].draw({ calendar: context.calendar, ...plot }));
  }

  /** What was last drawn stays, dimmed. */
  showTrouble(message) {
    this.isRefused = false;
    if (!this.#drawn) return this.#showState(state("Waiting for the server", h("p", `${message} Trying again.`)));
    patch(this.#trouble, `${message} These are the last answers received. Trying again.`);
    this.#trouble.hidden = false;
    this.#answer.classList.add("stale");
  }

  destroy() {
    this.#charts.forEach((chart) => chart.destroy());
  }

  #slot(at, card) {
    patch((this.#slots[at] ??= h(".stack")), card);
    return this.#slots[at];
  }

  #showForm(fields) {
    fill(this.#form, fields, h("button.primary", "Show"));
    this.#form.hidden = false;
  }

  #showState(card) {
    this.#drawn = undefined;
    fill(this.#answer, card && this.#slot(0, card));
    this.#settle();
  }

  #settle() {
    this.#trouble.hidden = true;
    this.#answer.classList.remove("stale");
    this.#answer.ariaBusy = "false";
  }

  #onSubmit(event) {
    event.preventDefault();
    this.params = toParams(new FormData(this.#form));
    if (this.params.get("range") !== "custom") ["from", "to"].forEach((name) => this.params.delete(name));
    const address = addressOf(this.view.name, this.params);
    if (address !== location.hash) history.pushState(null, "", address);
    // An emptied field falls back on its default, and the form is made again to show that.
    this.#form.hidden = Object.entries(this.#defaults).some(([name, value]) => value && !this.params.has(name));
    this.isRefused = false;
    clearFaults(this.#form);
    this.#answer.classList.add("stale");
    this.#answer.ariaBusy = "true";
    this.onChange();
  }
}

const noMetric = (need) =>
  state(
    `No metric keeps ${NEEDS[need]}`,
    h("p", "This view needs a metric with ", h("code", `type = "${typesFor(need)[0]}"`), " in the pipeline's config."),
  );

const noEvents = () =>
  state(
    "No events yet",
    h(
      "p",
      "Send some to the input topic, or read a file with ",
      h("code", "streamsketch ingest"),
      ". This page fills in as they arrive.",
    ),
  );
