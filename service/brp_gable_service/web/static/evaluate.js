// A model on a table of known outcomes. The service writes the result, as it does in the report.

import { fetchPage, request } from "./api.js";
import { busy, byId, clearErrors, h, pageData, save, showFailure } from "./dom.js";
import { form, offerColumns, onSend, showResult, tableOptions } from "./model-table.js";
import { OUTCOME_COLUMNS, chosenFile, isOffered, offerBoxes, ticked, valuesOf, withFile } from "./upload.js";

function offerMore(columns) {
  const names = (...types) => columns.filter(({ type }) => types.includes(type)).map(({ name }) => name);
  const kept = byId("against").value;
  byId("scores").replaceChildren(...names("numeric").map((name) => h("option", { value: name, selected: name === kept }, name)));
  const outcome = OUTCOME_COLUMNS.map((id) => byId(id)?.value);
  offerBoxes(byId("subgroups"), names("numeric", "categorical").filter((name) => !outcome.includes(name)));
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

const asked = () => withFile({ ...tableOptions(), ...comparison(), subgroups: ticked(byId("subgroups")) }, "Evaluating…");
const evaluate = () => fetchPage(`/ui/models/${pageData().id}/evaluate`, asked());

/** The form is as it was for the result, since any change to it removes this button. */
async function saveReport(button) {
  clearErrors(byId("result"));
  try {
    await save(await request(`/models/${pageData().id}/report`, asked()), "-evaluation.html");
  } catch (error) {
    showFailure(button, error);
  }
}

function show(page) {
  page.getElementById("source").textContent = chosenFile().name;
  showResult(...page.body.children);
  byId("save-report").addEventListener("click", ({ target }) => busy(target, () => saveReport(target)));
}

if (form) {
  offerColumns(offerMore);
  form.addEventListener("change", showComparison);
  onSend(evaluate, show);
}
