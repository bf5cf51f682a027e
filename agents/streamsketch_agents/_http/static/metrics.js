// What a metric is good for. The server writes families.js from the types of sketch that it has.

import { FAMILIES } from "./families.js";

/** `need` is "sets", or the name of a function. */
export const typesFor = (need) => Object.keys(FAMILIES).filter((type) => FAMILIES[type].answers.includes(need));
export const metricsFor = (need, metrics) => metrics.filter((metric) => typesFor(need).includes(metric.type));
export const keeps = (metric) => `${FAMILIES[metric.type].keeps} ${metric.field}`;
