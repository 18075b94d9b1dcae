// An alias's log: starting and stopping it, sending its outcomes, and its performance.

import { api, fetchPage, ifUnchanged, visit } from "./api.js";
import { busy, byId, clearErrors, h, notice, onSubmit, pageData, showError, showFailure, warning } from "./dom.js";
import { count } from "./format.js";
import { form, offerColumns, onSend, showResult } from "./model-table.js";
import { timeIn } from "./typed.js";
import * as upload from "./upload.js";

const { alias, mode, keepDays, etag, hasCards } = pageData();
const path = `/aliases/${alias}`;
let measuring;

async function save(button) {
  const asked = { mode: byId("mode").value, keep_days: Number(timeIn("days", byId("keep_days").value)) };
  if (/\p{L}/u.test(byId("keep_days").value)) asked.keep_days = Math.ceil(asked.keep_days);
  if (!(Number.isInteger(asked.keep_days) && asked.keep_days >= 1 && asked.keep_days <= 36500)) {
    showError(byId("keep_days"), "Give a whole number from 1 to 36500.");
    return byId("keep_days").focus();
  }
  const consequences = [
    mode === "silent" && asked.mode === "live" && "Clinicians will see this model’s cards.",
    (mode === "live" || (!mode && hasCards)) && asked.mode === "silent" && "Clinicians will no longer see this model’s cards.",
    asked.keep_days < keepDays && `Rows older than ${count(asked.keep_days)} days will be erased now.`,
  ].filter(Boolean);
  if (consequences.length && !confirm(`${consequences.join(" ")} Go on?`)) return undefined;
  const saving = api(`${path}/monitoring`, { method: "PUT", json: asked, headers: ifUnchanged(etag) });
  return saving.then(() => visit(), (error) => showFailure(button, error));
}

async function stop(button) {
  clearErrors(byId("log"));
  const cards = mode === "silent" ? " The alias will no longer be silent: clinicians will see its cards." : "";
  if (!confirm(`Erase all logged predictions and outcomes? That cannot be undone.${cards}`)) return;
  const stopping = api(`${path}/monitoring`, { method: "DELETE", headers: ifUnchanged(etag) });
  await stopping.then(() => visit(), (error) => showFailure(button, error));
}

function offerIds(columns) {
  const names = columns.map(({ name }) => name);
  upload.offer(byId("id_column"), names, "Choose a column");
  byId("id_column").value ||= names.includes("patient_id") ? "patient_id" : "";
}

/** The event's value is typed, since a table of outcomes need not have it. */
async function sendOutcomes() {
  const ids = [...upload.READING, "id_column", "model_id", "target", "time", "start", "end", "date_order", "event"];
  const options = upload.valuesOf(ids.filter(upload.isOffered));
  options.positive = byId("event_value")?.value.trim() ?? "";
  options.competing = byId("competing") ? upload.ticked(byId("competing")) : [];
  return api(`${path}/outcomes`, upload.withFile(options));
}

function showReceipt({ matched, replaced, events, warnings }) {
  const details = [events !== null && `${count(events)} with the event`, replaced && `${count(replaced)} in place of an earlier one`];
  const summary = [`Outcomes stored: ${count(matched)}`, ...details.filter(Boolean)].join("; ");
  showResult(notice("", `${summary}.`), ...warnings.map(warning));
  showPerformance();
}

async function showPerformance() {
  measuring?.abort();
  const { signal } = (measuring = new AbortController());
  const query = new URLSearchParams({ model_id: byId("shown_model").value, period: byId("period").value });
  for (const horizon of upload.valuesOf(["shown_horizons"]).shown_horizons?.match(/[^,]+/g) ?? []) query.append("horizons", horizon);
  byId("performance").replaceChildren();
  byId("measuring").textContent = "Measuring…";
  try {
    const page = await fetchPage(`/ui${path}/performance?${query}`, { signal });
    const offered = [...byId("shown_model").options].map(({ value }) => value);
    for (const { value, text, disabled } of page.getElementById("models").options) {
      if (!offered.includes(value)) byId("shown_model").append(h("option", { value, disabled }, text));
    }
    byId("performance").replaceChildren(...page.getElementById("parts").children);
  } catch (error) {
    if (signal.aborted) return;
    byId("performance").replaceChildren(notice("error", error.message));
  }
  byId("measuring").textContent = "";
}

if (byId("settings")) {
  byId("mode").value = mode ?? "silent";
  onSubmit(byId("settings"), save);
  byId("stop")?.addEventListener("click", ({ target }) => busy(target, () => stop(target)));
}

if (form) {
  offerColumns(offerIds);
  onSend(sendOutcomes, showReceipt);
  byId("choice").addEventListener("change", showPerformance);
  showPerformance();
}
