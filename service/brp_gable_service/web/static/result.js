// One patient's prediction, beside the rate in the model's cohort and with its reasons.

import { riskCurve } from "./curve.js";
import { h, notice, svg } from "./dom.js";
import { change, duration, number, percent, points, withUnit } from "./format.js";
import { inWords } from "./words.js";

const MOST_MOVES = 8;

const noun = (model) => (model.multiplied ? "risk" : "prediction");

const atHorizon = (answer, horizon) => answer.risks?.find((entry) => entry.horizon === horizon) ?? answer;

function predicted(answer, horizon) {
  return atHorizon(answer, horizon).risk ?? answer.probability ?? answer.value;
}

function bar(start, width, kind) {
  const size = { x: `${start * 100}%`, width: `${width * 100}%`, height: "100%" };
  return svg("rect", { ...size, class: kind });
}

function figure(model, id, label, value) {
  const unit = model.unit && h("small", {}, ` ${model.unit}`);
  return h(
    "div",
    { class: `figure ${id}` },
    h("span", { class: "hint" }, label),
    h("strong", { id, "data-value": value }, model.multiplied ? percent(value) : [number(value), unit]),
    model.multiplied && svg("svg", { class: "gauge", "aria-hidden": "true" }, bar(0, value)),
  );
}

function inPeople(model, risk, horizon) {
  const hundredths = Math.round(risk * 100);
  const some = risk < 0.01 ? "fewer than 1" : risk > 0.99 ? "more than 99" : `about ${hundredths}`;
  const subject = horizon === null ? "The model" : `By ${duration(model, horizon)}, the model`;
  return `${subject} expects “${model.outcome}” in ${some} of 100 such patients.`;
}

function valueText(model, { patient, own }, name) {
  const { label, unit } = model.features.find((feature) => feature.name === name);
  const value = Object.hasOwn(own.filled, name) ? own.filled[name] : patient[name];
  return `${label}: ${value === null ? "not measured" : withUnit(value, unit)}`;
}

function assumption(model, result, name) {
  const [low, high] = result.own.fill_range[name].map((end) => (model.multiplied ? percent(end) : number(end)));
  return `${valueText(model, result, name)}, where the true value could give ${low} to ${high}`;
}

/** The service names a feature by its column, and the form by its label. */
export function labelled(model, { feature, message }) {
  const label = model.features.find(({ name }) => name === feature)?.label;
  return inWords(label ? message.replace(`'${feature}'`, () => label) : message);
}

function range(model, { low, high }) {
  if (low === undefined) return [];
  const ends = [low, high].map((end) => (model.multiplied ? percent(end) : number(end))).join(" to ");
  return [h("p", { id: "range" }, "The range is ", h("strong", {}, withUnit(ends, model.unit)), "."), h("p", { class: "hint" }, model.rangeNote)];
}

/** Where the cohort's rate is known only at other times, says which. */
function cohortNote(model, isShown) {
  if (isShown) return model.cohortNote;
  const times = model.cohort.map(({ horizon }) => duration(model, horizon));
  return times.length > 0 && `The rate in the model’s cohort was measured only by ${times.join(" and by ")}.`;
}

export function headline(model, result) {
  const { own, horizon, entry } = result;
  // The cohort's rate counts from time 0.
  const cohort = !entry && model.cohort.find((each) => each.horizon === horizon);
  const note = entry ? `This is for a patient still free of the event at ${duration(model, entry)}.` : cohortNote(model, Boolean(cohort));
  const value = predicted(own, horizon);
  const assumed = Object.keys(own.filled).map((name) => assumption(model, result, name));
  return [
    h("h2", {}, model.prediction, horizon !== null && ` by ${duration(model, horizon)}`),
    value !== undefined && h(
      "div",
      { class: "figures" },
      figure(model, "prediction", "This patient", value),
      cohort && figure(model, "cohort", "The model’s cohort", cohort.observed),
    ),
    note && h("p", { id: "cohort-note", class: "hint" }, note),
    own.points !== undefined && h("p", { id: "points" }, "The total is ", h("strong", {}, points(own.points)), "."),
    ...range(model, atHorizon(own, horizon)),
    model.multiplied && value !== undefined && h("p", {}, inPeople(model, value, horizon)),
    model.competes && h("p", { id: "competing" }, `The risk that a competing event comes first, by then, is ${percent(atHorizon(own, horizon).competing_risk)}.`),
    ...own.warnings.map((warning) => notice("warning", labelled(model, warning))),
    assumed.length > 0 && notice("warning", `Typical values were assumed, not this patient’s own. ${assumed.join("; ")}.`),
  ].filter(Boolean);
}

function rulesMet(model, { own }) {
  const rules = model.terms.filter((term) => term.kind === "rule");
  if (!rules.length) return [];
  const met = rules.filter((rule) => own.activated_rules.some(({ id }) => id === rule.id));
  const clause = ([name, rest], at) => [" ", h("span", { class: "clause" }, at > 0 && "and ", h("strong", {}, name), rest)];
  const row = (rule) =>
    h(
      "tr",
      {},
      h("td", { class: "id" }, rule.id),
      h("th", { scope: "row", class: "text" }, rule.clauses.map(clause)),
      h("td", { class: `number worded ${rule.raises ? "raises" : "lowers"}` }, rule.points ? points(rule.points) : `${rule.raises ? "raises" : "lowers"} the ${model.competes ? model.multiplied : noun(model)}`),
    );
  return [
    h("h3", {}, `Rules met: ${met.length} of ${rules.length}`),
    met.length
      ? h("table", { id: "rules-met", class: "listing" }, h("tbody", {}, met.map(row)))
      : h("p", { class: "hint" }, "This patient meets none of the model’s rules."),
  ];
}

/** The leading reasons, and the rest as one. They add up to the whole difference. */
function moves({ own }) {
  const ranked = own.reasons.map(({ text, effect }) => ({ label: text, size: effect }));
  if (ranked.length <= MOST_MOVES + 1) return ranked;
  const rest = ranked.splice(MOST_MOVES);
  const size = rest.reduce((sum, move) => sum + move.size, 0);
  return [...ranked, { label: `The ${rest.length} others together`, size }];
}

/** The reasons start from her, so her prediction stands beside them and nowhere else. */
function startingPoint(model, { average, horizon }) {
  if (!model.averageIsExact) return [];
  const value = predicted(average, horizon);
  const shown = h("span", { id: "average", "data-value": value }, model.multiplied ? percent(value) : withUnit(number(value), model.unit));
  const caveat = model.multiplied ? ", which is not the cohort’s rate." : ".";
  return [h("p", { class: "hint" }, `For ${model.average} the model gives `, shown, caveat)];
}

function whatMoved(model, result) {
  const all = moves(result);
  if (!all.length || model.addsTo === "total") return [];
  const largest = Math.max(...all.map(({ size }) => Math.abs(size))) || 1;
  const total = all.reduce((sum, move) => sum + move.size, 0);
  const amount = (size) => h("td", { class: "number", "data-value": size }, change(model, size));
  const row = ({ label, size }) => {
    const width = Math.abs(size) / largest / 2;
    const shape = bar(size > 0 ? 0.5 : 0.5 - width, width, size > 0 ? "up" : "down");
    const middle = svg("line", { x1: "50%", x2: "50%", y2: "100%" });
    const drawn = svg("svg", { class: "move", "aria-hidden": "true" }, shape, middle);
    return h("tr", {}, h("th", { scope: "row", class: "text" }, label), h("td", {}, drawn), amount(size));
  };
  const sum = `Each line adds to ${model.average}, which gives a linear predictor of ${number(result.own.linear_predictor)}. Its size does not show how much it matters: that needs an average patient, whom a recalibration measures.`;
  const adds = model.competes ? "adds percentage points to the risk" : "adds to the prediction";
  const scale = model.multiplied && !model.competes ? `multiplies the ${model.multiplied}` : adds;
  return [
    h("h3", {}, model.addsTo ? "What the equation adds up" : `What moved the ${noun(model)}`),
    h("p", { class: "hint" }, model.addsTo ? sum : `Each line is a way in which this patient differs from ${model.average}, and ${scale}. Left is lower, and right is higher.`),
    ...startingPoint(model, result),
    h(
      "table",
      { id: "moves", class: "listing" },
      h("tbody", {}, all.map(row)),
      h("tfoot", {}, h("tr", {}, h("th", { scope: "row", colspan: 2 }, "All together"), amount(total))),
    ),
  ];
}

export function reasons(model, result) {
  const curve = result.horizon === null || model.longest === null ? [] : [h("h3", {}, "The risk over time"), ...riskCurve(model, result)];
  return [...rulesMet(model, result), ...whatMoved(model, result), ...curve];
}
