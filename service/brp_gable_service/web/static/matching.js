// The menus that map a file to a model: its columns, its levels and its units.

import { byId, field, h, showWarning } from "./dom.js";
import { inWords } from "./words.js";

const MOST_LEVELS = 6;
const panel = byId("matching");
const features = panel ? JSON.parse(byId("features").textContent) : [];
/** By feature: `columns` and `units` are controls, and `levels` has one for each of the file's values. */
const menus = new Map();

function menu(empty, choices, chosen) {
  const select = h("select", {}, h("option", { value: "" }, empty), choices.map((text) => h("option", { value: text }, text)));
  select.value = chosen ?? "";
  return select;
}

function offerUnit(feature, suggested) {
  const others = [...new Set([...feature.units, suggested])].filter(Boolean);
  const control = feature.units.length > 1 ? menu("As the model’s", others) : h("input", { placeholder: feature.unit, spellcheck: "false" });
  control.value = suggested ?? "";
  menus.get(feature).units = control;
  return field(`Unit of ${feature.label}`, control, `The model’s is ${feature.unit}.`);
}

function offerLevels(feature, values, suggested = {}) {
  const [own, before] = [menus.get(feature), menus.get(feature).levels];
  const chosen = (value) => before.get(value)?.value || (Object.hasOwn(suggested, value) ? String(suggested[value]) : "");
  own.levels = new Map(values.map((value) => [value, menu("As it is written", feature.levels.map(String), chosen(value))]));
  return [...own.levels].map(([value, control]) => field(`“${value}” in ${feature.label} means`, control));
}

/** As for a file that matches: its codes may still be swapped, or its unit another. */
function resetValues(feature) {
  const own = Object.assign(menus.get(feature), { levels: new Map(), units: null });
  if (feature.levels?.length <= MOST_LEVELS) own.values.replaceChildren(...offerLevels(feature, feature.levels.map(String)));
  else own.values.replaceChildren(...(feature.units.length ? [offerUnit(feature)] : []));
}

function reset() {
  if (byId("time_unit")) byId("time_unit").value = "";
  for (const feature of features) {
    menus.set(feature, { column: h("div"), values: h("div") });
    resetValues(feature);
  }
  byId("menus").replaceChildren(...[...menus.values()].map(({ column, values }) => h("div", {}, column, values)));
  panel.hidden = !byId("menus").querySelector(".field");
}

/** Offers a menu for each mismatch, set to its suggestion. Gives the features’ names, if menus can mend them all. */
export function offerMismatches(mismatches = []) {
  const named = new Set();
  let isOffered = true;
  for (const { option, feature: name, code, message, values, choices, suggestion } of mismatches) {
    const feature = features.find((each) => each.name === name);
    const own = menus.get(feature);
    const check = suggestion ? " Check this suggestion." : "";
    if (own && option === "columns" && choices.length) {
      own.columns = menu("Choose a column", choices, suggestion);
      own.columns.addEventListener("change", () => resetValues(feature));
      own.column.replaceChildren(field(`Column of ${feature.label}`, own.columns));
      showWarning(own.columns, `The file has no column “${name}”.${check}`);
    } else if (own && option === "levels" && values.some((value) => message.includes(`'${value}'`))) {
      own.values.replaceChildren(...offerLevels(feature, values, suggestion));
      for (const [value, control] of own.levels) {
        if (message.includes(`'${value}'`)) showWarning(control, `The model has no such level.${control.value && check}`);
      }
    } else if (own && option === "units" && feature.units.length) {
      if (code !== "unconvertible_unit") own.values.replaceChildren(offerUnit(feature, suggestion));
      showWarning(own.units, inWords(message.replace("`units`", "this field")) + check);
    } else {
      isOffered = false;
      continue;
    }
    Object.assign(panel, { hidden: false, open: true });
    named.add(feature.label);
  }
  return isOffered ? [...named] : [];
}

/** The options `columns`, `levels` and `units`. */
export function matchOptions() {
  const filled = (pairs) => Object.fromEntries(pairs.filter(([, value]) => Object.keys(value ?? "").length));
  const each = (read) => filled([...menus].map(([{ name }, own]) => [name, read(own)]));
  return {
    columns: each((own) => own.columns?.value),
    levels: each((own) => filled([...own.levels].map(([value, control]) => [value, control.value]))),
    units: each((own) => own.units?.value.trim()),
  };
}

if (panel) {
  // What was said of one file must not pass to the next, which may have been corrected.
  for (const id of ["file", "sheet"]) byId(id).addEventListener("change", reset);
  reset();
}
