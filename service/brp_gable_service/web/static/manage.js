// Watching, cancelling, releasing and deleting a model.

import { api, ifUnchanged, visit } from "./api.js";
import { busy, byId, clearErrors, onSubmit, showError, showFailure } from "./dom.js";
import { capital } from "./format.js";
import { inWords } from "./words.js";

const section = byId("manage");
const { id, etag } = section.dataset;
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
    if (status !== "queued" && status !== "running") return visit();
    byId("progress").value = progress.fraction;
    text = `${capital(STAGES[progress.stage] ?? progress.stage)}…`;
  } catch (error) {
    if (error.status === 404) return visit();
    text = error.message;
  }
  // A screen reader speaks each change, so the same words are not written twice.
  if (byId("stage").textContent !== text) byId("stage").textContent = text;
  setTimeout(watch, POLL_MILLISECONDS);
}

/** Shows what callers would notice, and asks. `seen` is the alias's ETag, if this page shows it. */
async function move(name, target, seen) {
  const present = await api(`/ui/models/${target}/release/${name}`);
  if (present && present.id !== target) {
    const differences = present.differences.map(({ message }) => `• ${inWords(message)}`);
    const noticed = differences.length ? ["Its callers would notice this:", ...differences] : ["The two take the same values and predict the same outcome."];
    const question = `“${name}” points at ${present.name ? `“${present.name}”` : "another model"}. Give its callers ${target === id ? "this" : "the previous"} model instead?`;
    if (!confirm([question, "", ...noticed].join("\n"))) return;
  }
  await api(`/aliases/${name}`, { method: "PUT", json: { model_id: target, force: Boolean(present?.differences.length) }, headers: ifUnchanged(seen ?? present?.etag) });
  visit(`/ui/models/${name}/release`);
}

/** A form of one field. */
function onEntry(form, control, work) {
  if (!form) return;
  onSubmit(form, () => work(control.value.trim()).catch((error) => {
    showError(control, error.message);
    control.focus();
  }));
}

if (byId("progress")) watch();

onEntry(byId("aliasing"), byId("alias"), async (name) => {
  if (!ALIAS.test(name)) throw new Error("Use letters, digits, dots and hyphens, starting with a letter or digit.");
  await move(name, id);
});

onEntry(byId("renaming"), byId("name"), async (name) => {
  await api(`/models/${id}`, { method: "PATCH", json: { name: name || null }, headers: ifUnchanged(etag) });
  visit();
});

onClick(byId("cancel"), null, async () => {
  await api(`/models/${id}/cancel`, { method: "POST" });
  visit();
});

onClick(byId("delete"), "Delete this model? That cannot be undone.", async () => {
  await api(`/models/${id}`, { method: "DELETE" });
  visit("/");
});

for (const actions of section.querySelectorAll("[data-alias]")) {
  const { alias, etag: seen } = actions.dataset;
  const back = actions.querySelector("[data-previous]");
  onClick(back, null, () => move(alias, back.dataset.previous, seen));
  const question = `Systems that call “${alias}” will get no answer, and any log of its predictions is erased. Remove it?`;
  onClick(actions.querySelector("[data-remove]"), question, async () => {
    await api(`/aliases/${alias}`, { method: "DELETE", headers: ifUnchanged(seen) });
    visit(`/ui/models/${id}/release`);
  });
}
