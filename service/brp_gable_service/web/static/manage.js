// Watching, cancelling, releasing and deleting a model.

import { api, visit } from "./api.js";
import { busy, byId, clearErrors, onSubmit, showError, showFailure } from "./dom.js";
import { capital } from "./format.js";

const section = byId("manage");
const { id } = section.dataset;
const ALIAS = /^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/;
const POLL_MILLISECONDS = 500;
const STAGES = {
  validation: "testing the model on patients that it has not seen",
  interpretation: "describing the model",
};

function onClick(button, question, work) {
  button?.addEventListener("click", () =>
    busy(button, async () => {
      clearErrors(section);
      if (question && !confirm(question)) return;
      await work().catch((error) => showFailure(button, error));
    }),
  );
}

async function watch() {
  let text;
  try {
    const { status, progress } = await api(`/models/${id}`);
    if (status !== "queued" && status !== "running") return location.reload();
    byId("progress").value = progress.fraction;
    text = `${capital(STAGES[progress.stage] ?? progress.stage)}…`;
  } catch (error) {
    if (error.status === 404) return location.reload();
    text = error.message;
  }
  // A screen reader speaks each change, so the same words are not written twice.
  if (byId("stage").textContent !== text) byId("stage").textContent = text;
  setTimeout(watch, POLL_MILLISECONDS);
}

async function release() {
  const control = byId("alias");
  const name = control.value.trim();
  try {
    if (!ALIAS.test(name)) throw new Error("Use letters, digits, dots and hyphens, starting with a letter or digit.");
    const { items } = await api("/aliases");
    const taken = items.some((alias) => alias.name === name && alias.model_id !== id);
    if (taken && !confirm(`“${name}” points at another model. Give its callers this one instead?`)) return;
    await api(`/aliases/${name}`, { method: "PUT", json: { model_id: id } });
    location.reload();
  } catch (error) {
    showError(control, error.message);
    control.focus();
  }
}

if (byId("progress")) watch();
if (byId("aliasing")) onSubmit(byId("aliasing"), release);

onClick(byId("cancel"), null, async () => {
  await api(`/models/${id}/cancel`, { method: "POST" });
  location.reload();
});

onClick(byId("delete"), "Delete this model? That cannot be undone.", async () => {
  await api(`/models/${id}`, { method: "DELETE" });
  visit("/");
});

for (const button of section.querySelectorAll("[data-alias]")) {
  const { alias } = button.dataset;
  onClick(button, `Systems that call “${alias}” will get no answer, and any log of its predictions is erased. Remove it?`, async () => {
    await api(`/aliases/${alias}`, { method: "DELETE" });
    visit(`/ui/models/${id}/release`);
  });
}
