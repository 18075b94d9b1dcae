// Writing the model card.

import { api, ifUnchanged, markSaved, versioned, visit } from "./api.js";
import { byId, clearErrors, focusError, onSubmit, showError, showFailure } from "./dom.js";
import { faultInWords } from "./words.js";

const form = byId("writing");

function showForm(shown) {
  form.hidden = !shown;
  byId("card").hidden = shown;
  clearErrors(form);
  (shown ? form.querySelector("textarea") : byId("edit")).focus();
}

/** Takes in another person's card. Where both wrote in one field, hers is shown beneath ours. */
async function merge(fields) {
  const [theirs, etag] = await versioned(`/models/${form.dataset.id}/card`);
  for (const field of fields) {
    const [before, own, other] = [field.defaultValue, field.value, theirs[field.id] ?? ""];
    field.defaultValue = other;
    field.value = own === before ? other : own;
    if (other !== before && other !== field.value) showError(field, `Saving again replaces what someone else wrote here: “${other}”`);
  }
  form.dataset.etag = etag;
  return new Error("Someone else saved this card meanwhile. Their changes are now in the form beside yours. Check it, and save again.");
}

async function save(button) {
  const fields = [...form.querySelectorAll("textarea")];
  try {
    const json = Object.fromEntries(fields.map(({ id, value }) => [id, value]));
    await api(`/models/${form.dataset.id}/card`, { method: "PUT", json, headers: ifUnchanged(form.dataset.etag) });
    visit();
  } catch (error) {
    for (const fault of error.errors) {
      const control = fields.find(({ id }) => id === fault.field);
      if (control) showError(control, faultInWords(fault));
    }
    if (error.status === 412) showFailure(button, await merge(fields).catch((failure) => failure));
    if (!focusError(form) && error.status !== 412) showFailure(button, error);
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
  form.addEventListener("reset", () => {
    markSaved();
    showForm(false);
  });
  onSubmit(form, save);
}
