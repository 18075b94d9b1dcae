// From a file to a queued fit. The service reads the file again after each choice that bears on it.

import { api } from "./api.js";
import { Columns } from "./columns.js";
import { byId, clearErrors, focusError, h, notice, onSubmit, showError, showFailure } from "./dom.js";
import { count } from "./format.js";

const form = byId("new");
const READING = ["sheet", "decimal", "na_values", "encoding"];
const OUTCOME = ["positive", "target", "time", "event"];
const FIT_ONLY = ["name", "horizons", "time_unit", "outcome_unit", "method", "missing"];
const PREDICTOR_OPTIONS = /`(features|exclude|categorical)`|predictor/;
const SETTLE_MILLISECONDS = 250;
let columns, reading, timer, inspection;

const kind = () => form.elements.kind.value;
const outcomeFields = () => (kind() === "survival" ? ["time", "event"] : ["target"]);
const valuesOf = (ids) => Object.fromEntries(ids.map((id) => [id, byId(id).value]));
const roles = () => new Map(outcomeFields().filter((id) => byId(id).value).map((id) => [byId(id).value, id]));
const hasOutcome = () => outcomeFields().every((id) => byId(id).value);

function tableOptions() {
  const options = { ...valuesOf(READING), ...columns.options(roles()) };
  if (!hasOutcome()) return options;
  const positive = kind() === "continuous" ? "" : byId("positive").value;
  return { ...options, ...valuesOf(outcomeFields()), outcome_type: kind(), positive };
}

function fitOptions() {
  const options = { ...tableOptions(), ...valuesOf(["name", "missing"]), method: form.elements.method.value };
  if (kind() === "survival") return { ...options, ...valuesOf(["time_unit", "horizons"]) };
  const unit = kind() === "continuous" && byId("outcome_unit").value.trim();
  return unit ? { ...options, units: { ...options.units, [options.target]: unit } } : options;
}

function send(path, options, signal) {
  const body = new FormData();
  for (const [name, value] of Object.entries(options)) {
    if (Object.keys(value).length) body.append(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  body.append("file", byId("file").files[0]);
  return api(path, { method: "POST", body, signal });
}

/** The control that can mend an error: the one that it names, else the likeliest. */
function controlFor(error) {
  const visible = (id) => byId(id) && form.contains(byId(id)) && !byId(id).closest("[hidden]");
  const named = [...error.errors.map(({ field }) => field?.split(".")[0]), ...error.message.match(/(?<=`)\w+(?=[`=])/g) ?? []];
  const option = [...OUTCOME, ...READING, ...FIT_ONLY].find((id) => named.includes(id) && visible(id));
  const column = outcomeFields().find((id) => byId(id).value && error.message.includes(`'${byId(id).value}'`));
  if (option ?? column) return byId(option ?? column);
  const mentioned = columns.names.some((name) => error.message.includes(`'${name}'`));
  return mentioned || (inspection && PREDICTOR_OPTIONS.test(error.message)) ? byId("predictors") : null;
}

function offer(select, values, empty) {
  const texts = values.map(String);
  const same = JSON.stringify([...select.options].map((option) => option.value)) === JSON.stringify(["", ...texts]);
  if (same) return;
  const kept = select.value;
  select.replaceChildren(h("option", { value: "" }, empty), ...texts.map((text) => h("option", { value: text }, text)));
  select.value = texts.includes(kept) ? kept : "";
}

function showChoices() {
  for (const part of form.querySelectorAll("[data-kinds]")) part.hidden = !part.dataset.kinds.includes(kind());
  if (inspection) columns.show(inspection, roles());
  for (const id of ["target", "time", "event"]) offer(byId(id), columns.names, "Choose a column");
  offer(byId("positive"), columns.levelsOf(byId(outcomeFields().at(-1)).value), "As the values suggest");
}

function describeOutcome({ outcome, rows_used: used, events }) {
  if (!outcome) return "";
  if (events === null) return `${count(used)} patients have this outcome recorded.`;
  const meaning = `“${outcome.event ?? outcome.target}” is ${outcome.positive ?? 1}`;
  return `The event is that ${meaning}. Of ${count(used)} patients, ${count(events)} have it.`;
}

async function inspect() {
  reading?.abort();
  const { signal } = (reading = new AbortController());
  clearErrors(form);
  byId("read").textContent = "Reading the file…";
  byId("outcome").textContent = "";
  try {
    inspection = await send("/tables/inspect", tableOptions(), signal);
    byId("understood").hidden = false;
    showChoices();
    byId("outcome").textContent = describeOutcome(inspection);
    const shown = new Set(inspection.columns.map(({ detail }) => detail));
    const remarks = inspection.warnings.filter(({ message }) => !shown.has(message));
    byId("remarks").replaceChildren(...remarks.map(({ message }) => notice("warning", message)));
  } catch (error) {
    if (signal.aborted) return;
    showError(controlFor(error) ?? byId("file"), error.message);
  }
  const sheet = inspection?.source.sheet ? ` from the sheet “${inspection.source.sheet}”` : "";
  byId("read").textContent = inspection
    ? `Read ${count(inspection.rows)} rows and ${count(inspection.columns.length)} columns${sheet}.`
    : "";
}

function startOver() {
  const [file] = byId("file").files;
  inspection = null;
  reading?.abort();
  columns.clear();
  showChoices();
  clearErrors(form);
  byId("read").textContent = "";
  byId("understood").hidden = true;
  byId("importing").hidden = Boolean(file);
  if (!file) return;
  byId("name").value = file.name.replace(/(\.\w+){1,2}$/, "").slice(0, 200);
  const most = Number(form.dataset.mostBytes);
  if (file.size > most) showError(byId("file"), `The file is larger than this service takes: ${count(most)} bytes.`);
  else inspect();
}

function changed({ target }) {
  if (target.id === "file") return startOver();
  if (!byId("file").files.length || target.dataset.quiet !== undefined) return;
  if (FIT_ONLY.includes(target.id || target.name)) return;
  // Another sheet has other columns, which the choices made so far would not fit.
  if (target.id === "sheet") return startOver();
  reading?.abort();
  showChoices();
  clearTimeout(timer);
  timer = setTimeout(inspect, SETTLE_MILLISECONDS);
}

async function fit(button) {
  if (!inspection) return byId("file").files.length ? inspect() : showError(byId("file"), "Choose a file.");
  for (const id of outcomeFields()) if (!byId(id).value) showError(byId(id), "Choose a column.");
  if (!columns.used.length) showError(byId("predictors"), "Tick at least one column.");
  if (focusError(form)) return;
  clearTimeout(timer);
  // A fit that the table cannot support would fail later, and these choices would be lost.
  await inspect();
  if (focusError(form)) return;
  try {
    const { id } = await send("/fit", fitOptions());
    location.assign(`/ui/models/${id}`);
  } catch (error) {
    const control = controlFor(error);
    if (control) showError(control, error.message);
    if (!focusError(form)) showFailure(button, error);
  }
}

async function importModel({ target }) {
  clearErrors(byId("importing"));
  if (!target.files.length) return;
  try {
    const headers = { "Content-Type": "application/json" };
    const { id } = await api("/models/import", { method: "POST", body: target.files[0], headers });
    location.assign(`/ui/models/${id}`);
  } catch (error) {
    showError(target, error.message);
    target.value = "";
  }
}

if (form) {
  columns = new Columns();
  form.addEventListener("change", changed);
  // Enter in a text field must not start a fit from a form that is half filled in.
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input:not([type=file])")) return;
    event.preventDefault();
    if (READING.includes(event.target.id)) changed(event);
  });
  onSubmit(form, fit);
  byId("document").addEventListener("change", importModel);
  startOver();
}
