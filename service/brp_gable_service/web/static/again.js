// An earlier fit's options, put back into the form for a new model.

import { byId, h } from "./dom.js";

/** Those that the tables of columns and codes take, or that follow from the form's own choices. */
const TAKEN_ELSEWHERE = ["features", "exclude", "categorical", "ordered", "labels", "units", "required", "monotone", "codes", "outcome_type", "history_columns", "definitions", "method"];

const percent = (share) => `${Number((share * 100).toPrecision(12))}%`;

function textOf(name, value) {
  if (name === "thresholds" || name === "prevalence") return [value].flat().map(percent).join(", ");
  if (Array.isArray(value)) return value.join(", ");
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** A menu or a group of boxes that is filled from the file takes its value once it is offered. */
function fill(name, value) {
  const control = byId(name);
  if (!control.matches("input, select")) {
    control.dataset.wanted = JSON.stringify(value.map(String));
    for (const box of control.querySelectorAll("input")) box.checked = value.includes(box.value);
    return;
  }
  const text = textOf(name, value);
  const isFromTheFile = control.matches("select") && control.options.length <= 1;
  if (isFromTheFile) control.dataset.wanted = text;
  else if (control.matches("select") && ![...control.options].some((option) => option.value === text)) control.append(h("option", {}, text));
  control.value = isFromTheFile ? "" : text;
  if (control.closest("details")) control.closest("details").open = true;
}

/** Gives the options for which the form has no control, so that the next fit can keep them. */
export function restore(form, { options, outcomeType }) {
  const { time, definitions = {}, ...rest } = options;
  const [first, second] = [time].flat();
  const outcome = options.event ?? options.target;
  form.elements.kind.value = options.every ? "repeated" : outcomeType.replace("competing_risks", "survival");
  form.elements.method.value = options.method;
  form.querySelector("[name=method]:checked").closest("label").hidden = false;
  byId("follow_up").value = options.start ? "start end" : second ? "time second_time" : "time";
  const roles = Object.entries(options.history_columns ?? {}).map(([role, column]) => [`history-${role}`, column]);
  const [formulas, summaries] = [true, false].map((is) => Object.entries(definitions).filter(([, { formula }]) => Boolean(formula) === is));
  byId("definitions").value = formulas.map(([name, { formula }]) => (name === formula ? formula : `${name} = ${formula}`)).join("\n");
  const own = { time: first, second_time: second, outcome_label: options.labels?.[outcome], outcome_unit: options.units?.[outcome] };
  const kept = summaries.length ? { definitions: Object.fromEntries(summaries) } : {};
  for (const [name, value] of [...Object.entries({ ...rest, ...own }), ...roles]) {
    if (value === undefined || TAKEN_ELSEWHERE.includes(name)) continue;
    if (byId(name) && form.contains(byId(name))) fill(name, value);
    else kept[name] = value;
  }
  byId("kept").textContent = Object.keys(kept).length ? `It also keeps what was set outside this form: ${Object.keys(kept).join(", ")}.` : "";
  return kept;
}
