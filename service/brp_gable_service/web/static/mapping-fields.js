// The controls of the mapping editor. Each knows the path of its value in the mapping, so that
// the service's errors can be shown beside it.

import { field, h, showError } from "./dom.js";
import { faultInWords } from "./words.js";

const SYSTEMS = {
  "http://hl7.org/fhir/sid/icd-10": "ICD-10 codes",
  "http://hl7.org/fhir/sid/icd-10-cm": "ICD-10-CM codes",
  "http://snomed.info/sct": "SNOMED CT codes",
};

export const GENDERS = ["female", "male", "other", "unknown"];

export const words = (input) => input.value.split(/[\s,;]+/).filter(Boolean);
export const textOf = (input) => input.value.trim() || undefined;
export const orNothing = (list) => (list.length ? list : undefined);

/** What is no number stays text, for the service to refuse. */
export const asNumber = (text) => (text && Number.isFinite(Number(text)) ? Number(text) : text);
export const numberOf = (input) => asNumber(textOf(input));

export function input(path, value, attributes) {
  const shown = Array.isArray(value) ? value.join(", ") : value;
  return h("input", { "data-path": path, value: shown, autocomplete: "off", ...attributes });
}

/** `expected` says what it takes, where that is not what the service takes. */
export const numberInput = (path, value, expected) => input(path, value, { inputmode: "decimal", "data-expected": expected });

/** `options` are pairs of a value and its label. */
export function select(path, options, chosen) {
  const choices = options.map(([value, label]) => h("option", { value, selected: value === chosen }, label));
  return h("select", { "data-path": path }, choices);
}

export function checkbox(label, checked, attributes) {
  const control = h("input", { type: "checkbox", checked: Boolean(checked), ...attributes });
  return { control, element: h("label", { class: "check" }, control, label) };
}

export const fields = (...children) => h("div", { class: "fields" }, children);

/** The value of a feature for one answer: one of its levels, or any number. */
export function valuePicker(path, feature, value) {
  if (!feature.levels) {
    const control = numberInput(path, typeof value === "boolean" ? Number(value) : value);
    return { control, read: () => numberOf(control) };
  }
  // A stored mapping may spell a level in another way that the model accepts.
  const values = value === undefined || feature.levels.includes(value) ? feature.levels : [...feature.levels, value];
  const options = values.map((level, index) => [String(index), String(level)]);
  const control = select(path, [["", "(none)"], ...options], String(values.indexOf(value)));
  return { control, read: () => values[control.value] };
}

/** One field for each usual code system, and one for all others. */
export function conditionCodes(path, stored = []) {
  const systems = Object.keys(SYSTEMS);
  const controls = systems.map((system) =>
    input(path, stored.filter((each) => each.system === system).map((each) => each.code)),
  );
  const others = systemCodes(path, stored.filter((each) => !systems.includes(each.system)));
  const hint = (system) => (system.includes("icd-10") ? "E11 also covers E11.9, in any national form." : "Each code by itself.");
  return {
    elements: [...systems.map((system, at) => field(SYSTEMS[system], controls[at], hint(system))), others.element],
    read: () => [...systems.flatMap((system, at) => words(controls[at]).map((code) => ({ system, code }))), ...others.read()],
  };
}

export function systemCodes(path, stored = []) {
  const lines = pairLines(path, stored.map(({ system, code }) => [system, code]), "|");
  return {
    element: field("Codes of other systems", lines.control, "One a line: SYSTEM | CODE"),
    read: () => lines.read().map(([system, code]) => ({ system, code })),
  };
}

/** Which of the conditions with those codes count. */
export function conditionFilter(path, stored) {
  const days = numberInput(`${path}.within_days`, stored.within_days);
  const active = checkbox("Only active diagnoses", stored.active_only);
  const complete = checkbox("Every more specific code is listed too", stored.codes_are_complete);
  return {
    daysField: field("Begun within, in days", days, "Optional."),
    switches: [active.element, complete.element],
    read: () => ({
      within_days: numberOf(days),
      active_only: active.control.checked,
      codes_are_complete: complete.control.checked,
    }),
  };
}

/** A text of pairs, one a line. The first `sign` parts them. */
export function pairLines(path, pairs, sign) {
  const control = h("textarea", { "data-path": path, rows: 3 }, pairs.map((pair) => pair.join(` ${sign} `)).join("\n"));
  const pairOf = (line) => {
    const [first, ...rest] = line.split(sign);
    return [first.trim(), rest.join(sign).trim()];
  };
  return { control, read: () => control.value.split("\n").filter((line) => line.trim()).map(pairOf) };
}

/** Shows each error at the control whose path fits it best, and returns those that fit none. */
export function placeErrors(root, errors) {
  const controls = [...root.querySelectorAll("[data-path]")].filter((each) => !each.closest("[hidden]"));
  return errors.filter(({ field: path, message }) => {
    const [control] = controls
      .filter((each) => `${path}.`.startsWith(`${each.dataset.path}.`))
      .sort((one, other) => other.dataset.path.length - one.dataset.path.length);
    if (control) showError(control, control.dataset.expected && /number|lies between/.test(message) ? control.dataset.expected : faultInWords({ field: path, message }));
    return !control;
  });
}
