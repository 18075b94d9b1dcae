// A model on a table of known outcomes. The service writes the result, as it does in the report.

import { fetchPage } from "./api.js";
import { byId, h, pageData } from "./dom.js";
import { form, offerColumns, onSend, showResult, tableOptions } from "./model-table.js";
import { chosenFile, isOffered, offerBoxes, ticked, valuesOf, withFile } from "./upload.js";

function offerMore(columns) {
  const names = (...types) => columns.filter(({ type }) => types.includes(type)).map(({ name }) => name);
  const kept = byId("against").value;
  byId("scores").replaceChildren(...names("numeric").map((name) => h("option", { value: name, selected: name === kept }, name)));
  offerBoxes(byId("subgroups"), names("numeric", "categorical"));
  showComparison();
}

const comparesColumn = () => byId("scores").contains(byId("against").selectedOptions[0] ?? null);

function showComparison() {
  byId("column-type").hidden = !comparesColumn();
  byId("column-horizon")?.toggleAttribute("hidden", !comparesColumn() || byId("against_type").value !== "prediction");
}

/** The type is always stated, since a column may have the name of an alias. */
function comparison() {
  if (!byId("against").value) return {};
  return { against_type: "model", ...valuesOf(["against", "against_type", "against_horizon"].filter(isOffered)) };
}

function evaluate() {
  const options = { ...tableOptions(), ...comparison(), subgroups: ticked(byId("subgroups")) };
  return fetchPage(`/ui/models/${pageData().id}/evaluate`, withFile(options));
}

function show(page) {
  page.getElementById("source").textContent = chosenFile().name;
  showResult(...page.body.children);
}

if (form) {
  offerColumns(offerMore);
  form.addEventListener("change", showComparison);
  onSend(evaluate, show);
}
