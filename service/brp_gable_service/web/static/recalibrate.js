// From a table of known outcomes to the page of a new model.

import { api, visit } from "./api.js";
import { pageData } from "./dom.js";
import { form, offerColumns, onSend, tableOptions } from "./model-table.js";
import { valuesOf, withFile } from "./upload.js";

// The model is stored by then, so it is shown even if the form has changed since.
async function recalibrate() {
  const options = { ...tableOptions(), ...valuesOf(["name", "level_only", "force"]) };
  const { id } = await api(`/models/${pageData().id}/recalibrate`, withFile(options, "Recalibrating…"));
  visit(`/ui/models/${id}`);
}

if (form) {
  offerColumns();
  onSend(recalibrate);
}
