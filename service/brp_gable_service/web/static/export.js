// The model as a file of SQL or PMML.

import { request } from "./api.js";
import { busy, byId, clearErrors, focusError, onSubmit, save, showError, showFailure } from "./dom.js";
import { valuesOf } from "./upload.js";

const MENDED_BY = { invalid_horizon: "horizons", invalid_table: "table" };
const form = byId("exporting");

async function saveAs(format, ownFields, button) {
  clearErrors(form);
  const options = { format, ...valuesOf([...ownFields, "horizons", "fill_missing"]) };
  const query = new URLSearchParams(Object.entries(options).filter(([, value]) => value));
  try {
    await save(await request(`/models/${byId("manage").dataset.id}/export?${query}`), `.${format}`);
  } catch (error) {
    const id = error.names?.find((name) => name in options) ?? MENDED_BY[error.code];
    if (id) showError(byId(id), error.message);
    if (!focusError(form)) showFailure(button, error);
  }
}

onSubmit(form, (button) => saveAs("sql", ["dialect", "table", "history_table"], button));
byId("pmml").addEventListener("click", ({ target }) => busy(target, () => saveAs("pmml", [], target)));
