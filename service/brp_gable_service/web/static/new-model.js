// From a file to a queued fit. The service reads the file again after each choice that bears on it.

import { restore } from "./again.js";
import { api, root, visit } from "./api.js";
import { Codes } from "./codes.js";
import { Columns } from "./columns.js";
import { byId, clearErrors, focusError, onSubmit, pageData, showError, showFailure, warning } from "./dom.js";
import { count } from "./format.js";
import { JOINING, controlForHistory, joinOptions } from "./history.js";
import * as upload from "./upload.js";

const { DESIGN, OUTCOME_COLUMNS, followUpFields, offer, valuesOf } = upload;
const form = byId("new");
const READING = [...upload.READING, "where"];
const SCHEDULE = ["every", "within", "snooze"];
const OUTCOME = [...SCHEDULE, "positive", "competing", "prevalence", ...OUTCOME_COLUMNS, ...DESIGN];
const BUDGET = ["max_predictors", "max_terms", "missing_terms"];
const FIT_ONLY = ["name", "horizons", "time_unit", "outcome_label", "outcome_unit", "method", "missing", ...BUDGET, "thresholds", "stability_refits"];
const PREDICTOR_OPTIONS = /`(features|exclude|categorical|ordered|required|monotone)`|predictor/;
const WAIT_SECONDS = 2;
const SETTLE_MILLISECONDS = 250;
let columns, codes, reading, timer, inspection, accepted;
let derived = [];
let needsHistory = false; // As an earlier fit had one, until the user says otherwise.
let kept = {}; // An earlier fit's options, where this form has no control for them.
let fileName = byId("data") ? null : ""; // Null while it is that of an earlier fit.

const kind = () => form.elements.kind.value;
const takesConstraints = () => ["compact", "points"].includes(form.elements.method.value);
const isRepeated = () => kind() === "repeated";
const outcomeFields = () => (kind() === "survival" ? [...followUpFields(), "event"] : isRepeated() ? upload.STAY : ["target"]);
const joining = () => JOINING.filter((id) => !(isRepeated() && id === "as_of"));
const designFields = () => DESIGN.filter((id) => id !== "entry" || kind() === "survival");
const competing = () => (kind() === "survival" ? upload.ticked(byId("competing")) : []);
const hasHistory = () => upload.chosenHistory().length > 0;
const roles = () => new Map([...(hasHistory() ? joining() : []), ...designFields(), ...outcomeFields()].filter((id) => byId(id).value).map((id) => [byId(id).value, id]));
const hasOutcome = () => outcomeFields().every((id) => byId(id).value);

/** Each line is NAME = FORMULA. A line without a name is named after its formula. */
function definitions() {
  const lines = byId("definitions").value.split("\n").map((line) => line.trim()).filter(Boolean);
  const parts = lines.map((line) => line.match(/^([^<>=!]+)=(?!=)(.*)/)?.slice(1) ?? [line, line]);
  return Object.fromEntries(parts.map(([name, formula]) => [name.trim(), { formula: formula.trim() }]));
}

function tableOptions() {
  const chosen = columns.options(roles());
  const options = { ...valuesOf(READING), ...chosen, ...joinOptions(), ...(hasHistory() && codes.options(chosen)), definitions: { ...kept.definitions, ...definitions() } };
  if (isRepeated()) delete options.as_of;
  if (!hasOutcome()) return options;
  const positive = kind() === "continuous" ? "" : byId("positive").value;
  const outcome = upload.outcomeColumns(outcomeFields());
  const design = { ...valuesOf([...designFields(), ...(kind() === "binary" ? ["prevalence"] : [])]), competing: competing() };
  if (isRepeated()) return { ...options, ...outcome, ...design, ...valuesOf(SCHEDULE), outcome_type: "binary", positive };
  return { ...options, ...outcome, ...design, outcome_type: competing().length ? "competing_risks" : kind(), positive };
}

function fitOptions() {
  const options = { ...kept, ...tableOptions(), ...valuesOf(["name", "stability_refits"]), method: form.elements.method.value };
  if (byId("missing").value !== "indicator") options.missing = byId("missing").value;
  if (takesConstraints()) Object.assign(options, valuesOf(BUDGET), columns.constraints());
  if (kind() !== "continuous") options.thresholds = byId("thresholds").value;
  const label = byId("outcome_label").value.trim();
  if (label) options.labels = { ...options.labels, [options.event ?? options.target]: label };
  if (kind() === "survival") return { ...options, ...valuesOf(["time_unit", "horizons"]) };
  const unit = kind() === "continuous" && byId("outcome_unit").value.trim();
  return unit ? { ...options, units: { ...options.units, [options.target]: unit } } : options;
}

/** The control that can mend an error: the one that it names, else the likeliest. */
function controlFor(error) {
  if (![413, 422].includes(error.status)) return null;
  const ofHistory = controlForHistory(error);
  if (ofHistory) return ofHistory;
  const { detail: message, names: named } = error;
  if (/\bformula\b|cannot be computed/.test(message) && !message.includes("`where`")) return byId("definitions");
  const quoted = (name) => message.includes(`'${name}'`);
  const among = (ids) => ids.find((id) => named.includes(id) && upload.isOffered(id));
  const column = [...outcomeFields(), ...DESIGN].find((id) => byId(id).value && quoted(byId(id).value));
  const predictors = columns.names.some(quoted) || (inspection && PREDICTOR_OPTIONS.test(message));
  const followUp = upload.wantsOtherFollowUp(error) ? "follow_up" : undefined;
  if (named.includes("ordered") || named.includes("exclude")) return byId("predictors");
  const id = among([...SCHEDULE.toReversed(), "positive", "competing", "prevalence", "date_order", "where", ...FIT_ONLY]) ?? followUp ?? column ?? among([...READING, ...OUTCOME]);
  if (id) return byId(id);
  return predictors ? byId("predictors") : null;
}

function offerCompeting(levels) {
  byId("competing").closest(".field").hidden = levels.length < 3;
  upload.offerBoxes(byId("competing"), levels);
}

function showChoices() {
  for (const part of form.querySelectorAll("[data-kinds]")) part.hidden = !part.dataset.kinds.includes(kind());
  for (const part of form.querySelectorAll("[data-follow-up]")) {
    part.hidden ||= !outcomeFields().includes(part.dataset.followUp);
  }
  byId("candidates").hidden = !hasHistory();
  byId("budget").hidden = !takesConstraints();
  if (inspection) columns.show(inspection, roles(), { compact: takesConstraints(), directed: !competing().length });
  for (const id of OUTCOME_COLUMNS) offer(byId(id), columns.names, "Choose a column");
  for (const id of DESIGN) offer(byId(id), columns.names, "None");
  for (const id of JOINING) offer(byId(id), columns.names, "Choose a column");
  offerCompeting(columns.levelsOf(byId("event").value));
  offer(byId("positive"), columns.levelsOf(byId(outcomeFields().at(-1)).value), "As the values suggest");
}

function describeOutcome({ outcome, rows_used: used, events }) {
  if (!outcome) return "";
  if (events === null) return `${count(used)} patients have this outcome recorded.`;
  const meaning = `“${outcome.event ?? outcome.target}” is ${outcome.positive ?? 1}`;
  if (outcome.schedule) return `The event is that ${meaning}. It follows ${count(events)} of ${count(used)} predictions within ${outcome.schedule.within}.`;
  const competing = outcome.competing ? ` It is ruled out by ${outcome.competing.join(" or ")}.` : "";
  return `The event is that ${meaning}. Of ${count(used)} patients, ${count(events)} have it.${competing}`;
}

/** Reads the file, and tells whether it finished before another change came. */
async function inspect() {
  reading?.abort();
  const { signal } = (reading = new AbortController());
  accepted = null;
  clearErrors(form);
  if (!upload.checkFile()) return true;
  byId("read").textContent = "Reading the file…";
  byId("outcome").textContent = byId("built").textContent = "";
  async function read(options, history) {
    inspection = await api("/tables/inspect", { ...upload.withFile(options, "Reading…", history), signal });
    byId("understood").hidden = false;
    for (const id of joining()) byId(id).value ||= inspection.history?.[id] ?? "";
    showChoices();
  }
  try {
    // The table alone comes first, so that its columns can be chosen even if the join fails.
    if (!inspection && (hasHistory() || columns.names.length || byId("data"))) await read(valuesOf(READING), []);
    // Stays have no times of prediction until their columns are chosen.
    await (isRepeated() && !hasOutcome() ? read(valuesOf(READING), []) : read(tableOptions()));
    codes.show(inspection);
    accepted = JSON.stringify(tableOptions());
    byId("outcome").textContent = describeOutcome(inspection);
    const shown = new Set(inspection.columns.map(({ detail }) => detail));
    const remarks = inspection.warnings.filter(({ message }) => !shown.has(message));
    byId("remarks").replaceChildren(...remarks.map(warning));
  } catch (error) {
    if (signal.aborted) return false;
    const control = controlFor(error) ?? byId("file");
    if (!upload.askForFileAgain(error)) showError(control, error.message);
    if (!OUTCOME.includes(control.id)) byId("outcome").textContent = "The table needs a change first: see the marked field.";
  }
  byId("read").textContent = inspection ? upload.describeReading(inspection) : "";
  return true;
}

/** What was said of one outcome column must not pass to the next. */
function forgetOutcome() {
  for (const id of ["positive", "outcome_label", "outcome_unit", "prevalence"]) byId(id).value = "";
  byId("competing").replaceChildren();
  for (const id of ["positive", "competing"]) delete byId(id).dataset.wanted;
}

function startOver() {
  const [file] = byId("file").files;
  inspection = null;
  clearTimeout(timer);
  reading?.abort();
  columns.forgetReading();
  showChoices();
  clearErrors(form);
  byId("read").textContent = "";
  byId("understood").hidden = true;
  byId("importing").hidden = Boolean(file || byId("data"));
  if (file) inspect();
}

const stem = (name) => name.replace(/\.\w+(\.gz)?$/, "").slice(0, 200);

/** How one file is written must not pass to another. A corrected one has the same name. */
function takeName(name) {
  if (fileName !== null && fileName !== name) for (const id of upload.READING) byId(id).value = "";
  if (["", stem(fileName ?? "")].includes(byId("name").value)) byId("name").value = stem(name);
  fileName = name;
}

function changed({ target }) {
  if (target.id === "file") {
    if (target.files.length) takeName(target.files[0].name);
    return startOver();
  }
  if (target.id === "definitions") {
    columns.forget(derived.filter((name) => !(name in definitions())));
    derived = Object.keys(definitions());
  }
  if (target.id === "history") {
    inspection = null;
    needsHistory = false;
    codes.clear();
  }
  if (!byId("file").files.length || target.dataset.quiet !== undefined) return;
  if (target.name === "method") showChoices();
  if (FIT_ONLY.includes(target.id || target.name)) return;
  // These can give other columns, which the choices made so far would not fit.
  if (target.id === "sheet" || target.id === "encoding") return startOver();
  if (["target", "event", "kind"].includes(target.id || target.name)) forgetOutcome();
  reading?.abort();
  showChoices();
  clearTimeout(timer);
  timer = setTimeout(inspect, SETTLE_MILLISECONDS);
}

async function fit(button) {
  if (!inspection || !upload.chosenFile()) return upload.chosenFile() ? inspect() : showError(byId("file"), "Choose a file.");
  // The reading comes first: a later one would clear these errors, and a refusal that came after
  // this page was left would cost the user these choices.
  do clearTimeout(timer);
  while (inspection && JSON.stringify(tableOptions()) !== accepted && !(await inspect()));
  for (const id of outcomeFields()) if (!byId(id).value) showError(byId(id), "Choose a column.");
  if (isRepeated() && !byId("every").value.trim()) showError(byId("every"), "Give a step, such as 6h.");
  if (hasHistory()) kept.definitions || codes.check();
  else if (needsHistory) showError(byId("history"), "Choose the history again, or its predictors would be left out.");
  else if (!columns.used.length) showError(byId("predictors"), "Tick at least one column.");
  if (focusError(form)) return;
  try {
    const { id } = await api(`/fit?wait=${WAIT_SECONDS}&keep_refused=false`, upload.withFile(fitOptions(), "Starting the fit…"));
    history.replaceState(null, "", `${root}/ui/models/${id}/again`); // So that Back has these choices.
    visit(`/ui/models/${id}`);
  } catch (error) {
    const control = controlFor(error);
    if (!upload.askForFileAgain(error) && control) showError(control, error.message);
    if (!focusError(form)) showFailure(button, error);
  }
}

async function importModel({ target }) {
  clearErrors(byId("importing"));
  if (!target.files.length) return;
  try {
    const headers = { "Content-Type": "application/json" };
    const { id } = await api("/models/import", { method: "POST", body: target.files[0], headers });
    visit(`/ui/models/${id}`);
  } catch (error) {
    showError(target, error.message);
    target.value = "";
  }
}

if (form) {
  const earlier = byId("data") ? pageData() : null;
  columns = new Columns(earlier?.options);
  codes = new Codes(earlier?.options);
  if (earlier) kept = restore(form, earlier);
  needsHistory = Boolean(earlier?.options.windows);
  derived = Object.keys(definitions());
  form.addEventListener("change", changed);
  // Enter in a text field must not start a fit from a form that is half filled in.
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input:not([type=file])")) return;
    event.preventDefault();
    if (READING.includes(event.target.id) || event.target.closest("#joining, #candidates")) changed(event);
  });
  onSubmit(form, fit);
  byId("document").addEventListener("change", importModel);
  startOver();
}
