// Writing the model card.

import { api } from "./api.js";
import { byId, clearErrors, focusError, onSubmit, showError, showFailure } from "./dom.js";
import { capital } from "./format.js";

const form = byId("writing");

function showForm(shown) {
  form.hidden = !shown;
  byId("card").hidden = shown;
  clearErrors(form);
  (shown ? form.querySelector("textarea") : byId("edit")).focus();
}

async function save(button) {
  const fields = [...form.querySelectorAll("textarea")];
  try {
    const json = Object.fromEntries(fields.map(({ id, value }) => [id, value]));
    await api(`/models/${form.dataset.id}/card`, { method: "PUT", json });
    location.reload();
  } catch (error) {
    for (const { field, message } of error.errors) {
      const control = fields.find(({ id }) => id === field);
      if (control) showError(control, `${capital(message)}.`);
    }
    if (!focusError(form)) showFailure(button, error);
  }
}

async function inherit({ target: button }) {
  clearErrors(form);
  try {
    const card = await api(`/models/${button.dataset.id}/card`);
    for (const field of form.querySelectorAll("textarea")) field.value ||= card[field.id] ?? "";
  } catch (error) {
    showFailure(button, error);
  }
}

if (form) {
  byId("inherit")?.addEventListener("click", inherit);
  byId("edit").addEventListener("click", () => showForm(true));
  form.addEventListener("reset", () => showForm(false));
  onSubmit(form, save);
}
