// A model on a table of known outcomes. The service writes the result, as it does in the report.

import { fetchPage } from "./api.js";
import { byId, h, pageData } from "./dom.js";
import { form, offerColumns, onSend, showResult, tableOptions } from "./model-table.js";
import { chosenFile, offerBoxes, ticked, valuesOf, withFile } from "./upload.js";

function offerMore(columns) {
  const names = (...types) => columns.filter(({ type }) => types.includes(type)).map(({ name }) => name);
  const kept = byId("against").value;
  byId("scores").replaceChildren(...names("numeric").map((name) => h("option", { value: name, selected: name === kept }, name)));
  offerBoxes(byId("subgroups"), names("numeric", "categorical"));
}

function evaluate() {
  const options = { ...tableOptions(), ...valuesOf(["against", "thresholds"]), subgroups: ticked(byId("subgroups")) };
  return fetchPage(`/ui/models/${pageData().id}/evaluate`, withFile(options));
}

function show(page) {
  page.getElementById("source").textContent = chosenFile().name;
  showResult(...page.body.children);
}

if (form) {
  offerColumns(offerMore);
  onSend(evaluate, show);
}
