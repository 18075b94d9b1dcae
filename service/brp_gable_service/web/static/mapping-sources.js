// Where a feature is found in the record. Each editor gives its elements and a `read`.

import { field, h } from "./dom.js";
import {
  asNumber, checkbox, conditionCodes, conditionFilter, fields, GENDERS, input, numberInput, numberOf,
  orNothing, pairLines, select, systemCodes, textOf, valuePicker, words,
} from "./mapping-fields.js";

let unitLists = 0;

const counts = ({ definition }) => ["count", "any"].includes(definition?.summary);

function validRange(path, [low, high] = []) {
  const controls = [numberInput(`${path}.valid_range`, low), numberInput(`${path}.valid_range.1`, high)];
  return {
    elements: [
      field("Lowest valid value", controls[0], "Optional. No prediction below it."),
      field("Highest valid value", controls[1], "Optional. No prediction above it."),
    ],
    read: () => (controls.some(textOf) ? controls.map((control) => numberOf(control) ?? null) : undefined),
  };
}

function age(path, _feature, stored) {
  const range = validRange(path, stored.valid_range);
  return { elements: range.elements, read: () => ({ source: "age", valid_range: range.read() }) };
}

function gender(path, feature, stored) {
  const pickers = GENDERS.map((name, at) =>
    valuePicker(at ? `${path}.values.${name}` : `${path}.values`, feature, stored.values?.[name]),
  );
  return {
    elements: GENDERS.map((name, at) => field(`Value for ${name}`, pickers[at].control)),
    read: () => ({ source: "gender", values: Object.fromEntries(GENDERS.map((name, at) => [name, pickers[at].read()])) }),
  };
}

function condition(path, feature, stored) {
  const codes = conditionCodes(`${path}.codes`, stored.codes);
  if (feature.definition) {
    const complete = checkbox("Every more specific code is listed too", stored.codes_are_complete);
    const read = () => ({ source: "condition", codes: codes.read(), codes_are_complete: complete.control.checked });
    return { elements: codes.elements, below: complete.element, read };
  }
  const [present, absent] = [["present", 1], ["absent", 0]].map(([key, usual]) => {
    const fits = !feature.levels || feature.levels.includes(usual);
    return valuePicker(`${path}.${key}`, feature, stored[key] ?? (fits ? usual : undefined));
  });
  const filter = conditionFilter(path, stored);
  const sure = checkbox("No such diagnosis on record means no", stored.absence_means_no);
  return {
    elements: [codes.elements, field("Value for yes", present.control), field("Value for no", absent.control), filter.daysField],
    below: h("div", null, sure.element, filter.switches),
    read: () => ({
      source: "condition",
      codes: codes.read(),
      present: present.read(),
      absent: absent.read(),
      absence_means_no: sure.control.checked,
      ...filter.read(),
    }),
  };
}

function freshness(path, stored) {
  const days = input(`${path}.max_age_days`, stored.max_age_days, { inputmode: "numeric" });
  const hours = input(`${path}.max_age_hours`, stored.max_age_hours, { inputmode: "numeric" });
  const unlimited = checkbox("Accept a result of any age", stored.max_age_days === null && !stored.max_age_hours);
  const update = () => (days.disabled = hours.disabled = unlimited.control.checked);
  unlimited.control.addEventListener("change", update);
  update();
  return {
    elements: [
      h("div", null, field("Oldest result, in days", days), unlimited.element),
      field("Or in hours", hours, "A limit of 1 day accepts all of yesterday."),
    ],
    read: () => (unlimited.control.checked ? { max_age_days: null } : { max_age_days: numberOf(days), max_age_hours: numberOf(hours) }),
  };
}

/** What measured and coded results share. */
function observation(path, feature, stored) {
  const loinc = input(`${path}.loinc`, stored.loinc);
  const local = systemCodes(`${path}.codes`, stored.codes);
  const panels = input(`${path}.panels`, stored.panels);
  const ignored = input(`${path}.ignore_loinc`, stored.ignore_loinc);
  const key = input(`${path}.prefetch_key`, stored.prefetch_key);
  const text = checkbox("Read results that are written as text", stored.text_values);
  const age = feature.definition ? { elements: [], read: () => ({}) } : freshness(path, stored);
  return {
    loinc,
    codesField: field("LOINC codes", loinc, "A result with any of them counts."),
    ageFields: age.elements,
    moreFields: [
      local.element,
      field("Panel codes", panels, "If it is a component. Blood pressure is known."),
      field("Sibling codes to ignore", ignored, "A newer result under one brings no caution."),
      field("Prefetch key", key, "Optional. It then stays when the codes change."),
      text.element,
    ],
    read() {
      const codes = orNothing(local.read());
      return {
        source: "observation",
        loinc: codes ? orNothing(words(loinc)) : words(loinc),
        codes,
        ...age.read(),
        panels: orNothing(words(panels)),
        ignore_loinc: orNothing(words(ignored)),
        prefetch_key: textOf(key),
        text_values: text.control.checked,
      };
    },
  };
}

const RARE_KEYS = [
  "valid_range", "molar_mass", "panels", "codes", "ignore_loinc", "prefetch_key", "text_values", "default_unit", "unit_spellings",
];

const more = (stored, ...children) =>
  h("details", { open: RARE_KEYS.some((key) => stored[key]) }, h("summary", null, "More"), fields(children));

function measured(path, feature, stored, measurements) {
  const shared = observation(path, feature, stored);
  const units = h("datalist", { id: `units-${++unitLists}` });
  const unit = input(`${path}.unit`, stored.unit ?? feature.unit ?? feature.definition?.unit, { list: units.id });
  const unitField = field("Unit of the model's values", unit, " ");
  const range = validRange(path, stored.valid_range);
  const mass = numberInput(`${path}.molar_mass`, stored.molar_mass);
  const pick = select(`${path}.pick`, ["newest", "lowest", "highest"].map((name) => [name, `The ${name}`]), stored.pick);
  const defaultUnit = input(`${path}.default_unit`, stored.default_unit);
  const spellings = pairLines(`${path}.unit_spellings`, Object.entries(stored.unit_spellings ?? {}), "=");
  const known = select(null, [["", "Another"], ...measurements.map(({ name }) => [name, name])]);

  function suggestUnits() {
    const measurement = measurements.find((each) => words(shared.loinc).some((code) => each.loinc.includes(code)));
    known.value = measurement?.name ?? "";
    units.replaceChildren(...(measurement?.units ?? []).map((value) => h("option", { value })));
    const usual = measurement ? `Usually ${measurement.units.join(" or ")}. ` : "";
    unitField.querySelector(".hint").textContent = `${feature.unit ? "" : usual}Results are converted to it.`;
  }
  known.addEventListener("change", () => {
    shared.loinc.value = measurements.find(({ name }) => name === known.value)?.loinc.join(", ") ?? "";
    suggestUnits();
  });
  shared.loinc.addEventListener("input", suggestUnits);
  suggestUnits();

  return {
    elements: [
      field("Measurement", known, "Fills in its codes."),
      shared.codesField,
      unitField,
      shared.ageFields,
      feature.definition ? [] : field("Which result counts", pick, "Of those that are recent enough."),
      units,
    ],
    below: more(
      stored,
      range.elements,
      field("Molar mass, in g/mol", mass, "Built in for most listed measurements."),
      field("Unit of a result that states none", defaultUnit, "Without it, such a result is refused."),
      field("Local spellings of units", spellings.control, "One a line: gm/dL = g/dL"),
      shared.moreFields,
    ),
    read: () => ({
      ...shared.read(),
      ...(feature.definition ? { unit: textOf(unit) } : { unit: unit.value, pick: pick.value }),
      valid_range: range.read(),
      molar_mass: numberOf(mass),
      default_unit: textOf(defaultUnit),
      unit_spellings: textOf(spellings.control) && Object.fromEntries(spellings.read()),
    }),
  };
}

function coded(path, feature, stored) {
  const shared = observation(path, feature, stored);
  const values = pairLines(`${path}.values`, Object.entries(stored.values ?? {}), "=");
  const typed = ([code, value]) => [code, feature.levels?.includes(value) ? value : asNumber(value)];
  const hint = `One a line: CODE = ${feature.levels?.join(" or ") ?? "NUMBER"}`;
  return {
    elements: [shared.codesField, field("Answer codes", values.control, hint), shared.ageFields],
    below: more(stored, shared.moreFields),
    read: () => ({ ...shared.read(), values: Object.fromEntries(values.read().map(typed)) }),
  };
}

const KINDS = {
  age: ["Age, from the birth date", age],
  gender: ["Gender", gender],
  measured: ["A measured result", measured],
  coded: ["A coded result", coded],
  condition: ["A diagnosis", condition],
};

function kindOf(stored) {
  if (stored.source !== "observation") return stored.source;
  return stored.values ? "coded" : "measured";
}

function trainingValues(feature) {
  if (feature.levels) return `One of: ${feature.levels.join(", ")}.`;
  const [low, high] = feature.range ?? [feature.min, feature.max];
  const values = low === undefined ? "A number" : `${feature.range ? "Meant for" : "Fitted on"} values from ${low} to ${high}`;
  return `${values}${feature.unit ? `${low === undefined ? " in" : ""} ${feature.unit}` : ""}.`;
}

function kindsFor(feature) {
  if (!feature.definition) return Object.keys(KINDS);
  if (feature.definition.texts) return ["coded"];
  return ["measured", "coded", ...(counts(feature) ? ["condition"] : [])];
}

/** Nothing where there is no value to assume, or an empty window needs no permission. */
function fillSwitch(feature, stored, subject) {
  if ((feature.fill === undefined && !feature.missing_share) || feature.empty_share || counts(feature)) return undefined;
  const ifMissing = feature.missing_share ? "count it as not measured" : `assume ${feature.fill}`;
  return checkbox(`If ${subject} is missing, ${ifMissing} and say so`, stored?.fill_missing);
}

/** For features that have one source. The first lends its path to the controls. */
function sourceEditor(group, sources, { measurements, definitions }) {
  const [feature] = group;
  const { definition } = feature;
  const [path, stored] = [`features.${feature.name}`, sources.get(feature.name) ?? {}];
  const options = kindsFor(feature).map((kind) => [kind, KINDS[kind][0]]);
  const kind = select(path, [["", "Choose…"], ...options], kindOf(stored));
  const kindField = field("Found in", kind, counts(feature) ? "Drugs and procedures cannot be read." : undefined);
  const [grid, below] = [fields(kindField), h("div")];
  const fills = group.map((each) => fillSwitch(each, sources.get(each.name), definitions?.[each.name] ?? "it"));
  const editors = {};

  function show() {
    const start = [kind.value, undefined].includes(kindOf(stored)) ? stored : {};
    const editor = (editors[kind.value] ??= KINDS[kind.value]?.[1](path, feature, start, measurements));
    while (kindField.nextSibling) kindField.nextSibling.remove();
    grid.append(...(editor?.elements ?? []).flat());
    below.replaceChildren(editor?.below ?? "");
  }
  kind.addEventListener("change", show);
  show();

  const own = feature.label && feature.label !== feature.name ? `${feature.label} (${feature.name})` : feature.name;
  const name = definition ? (definition.label ?? definition.codes.join(", ")) : own;
  const described = (each) => `${definition ? `The model takes: ${definitions[each.name]}. ` : ""}${trainingValues(each)}`;
  return {
    names: group.map((each) => each.name),
    element: h(
      "section",
      { class: "card", "aria-label": name },
      h("h2", null, name),
      group.map((each) => h("p", { class: "hint" }, described(each))),
      grid,
      fills.map((fill) => fill?.element),
      below,
    ),
    read: () =>
      group.map((each, at) => [each.name, editors[kind.value] && { ...editors[kind.value].read(), fill_missing: fills[at]?.control.checked }]),
  };
}

/** Summaries of the same codes share an editor, unless the mapping already tells them apart. */
export function sourceEditors(features, sources, draft) {
  const groups = new Map();
  for (const feature of features) {
    const { name, definition, levels } = feature;
    const source = { ...sources.get(name), fill_missing: undefined };
    const key = JSON.stringify(definition ? [definition.codes, definition.unit, definition.texts && levels, source] : name);
    groups.set(key, [...(groups.get(key) ?? []), feature]);
  }
  // A count can do with any source, so another summary leads.
  return [...groups.values()].map((group) => sourceEditor(group.sort((one, other) => counts(one) - counts(other)), sources, draft));
}
