// What the forms that take a table share. A control's id is the name of its option.

import { byId, h, showError } from "./dom.js";
import { count } from "./format.js";
import { timesIn } from "./typed.js";

export const READING = ["sheet", "decimal", "na_values", "encoding", "date_order"];
export const OUTCOME_COLUMNS = ["target", "time", "second_time", "start", "end", "event"];
export const STAY = ["start", "end", "event"];
export const DESIGN = ["groups", "site", "weights", "temporal", "entry"];
const TIMES = ["horizons", "against_horizon", "shown_horizons"];
const MOST_CODES = 20;

export const chosenFile = () => byId("file").files[0];
export const chosenHistory = () => [...(byId("history")?.files ?? [])];
export const followUpFields = () => byId("follow_up").value.split(" ");
export const ticked = (group) => [...group.querySelectorAll(":checked")].map(({ value }) => value);

/** A time may be typed in any unit, and is sent in the model's. */
function valueOf(id) {
  const unit = document.body.dataset.timeUnit ?? byId("time_unit")?.value;
  return TIMES.includes(id) ? timesIn(unit, byId(id).value).join(",") : byId(id).value;
}

/** Of those controls that the page has. */
export const valuesOf = (ids) => Object.fromEntries(ids.filter(byId).map((id) => [id, valueOf(id)]));

/** The options that name the outcome's columns, from the controls in use. */
export function outcomeColumns(ids) {
  const { second_time: second, ...outcome } = valuesOf(ids);
  if (second) outcome.time = [outcome.time, second];
  return outcome;
}

function showProgress(share, work) {
  const [label, bar] = byId("activity").children;
  const text = share === null ? "" : share < 1 ? "Sending…" : work;
  byId("activity").hidden = share === null;
  // A screen reader speaks each change, so the same words are not written twice.
  if (label.textContent !== text) label.textContent = text;
  if (share < 1) bar.value = share;
  else bar.removeAttribute("value");
}

/** A request with the files, and those options that are not empty. `work` follows the upload. */
export function withFile(options, work, history = chosenHistory()) {
  const body = new FormData();
  for (const [name, value] of Object.entries(options)) {
    if (typeof value === "number" || typeof value === "boolean" || Object.keys(value ?? "").length) body.append(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  body.append("file", chosenFile());
  for (const file of history) body.append("history", file);
  return { method: "POST", body, progress: (share) => showProgress(share, work) };
}

/** Tells whether the files can be sent, and says why not. */
export function checkFile(history = chosenHistory()) {
  const most = Number(byId("file").form.dataset.mostBytes);
  const limit = `larger than this service takes: ${count(most)} bytes.`;
  if (!chosenFile()) showError(byId("file"), "Choose a file.");
  else if (!chosenFile().size) showError(byId("file"), "The file is empty.");
  else if (chosenFile().size > most) showError(byId("file"), `The file is ${limit}`);
  else if (history.reduce((sum, { size }) => sum + size, chosenFile().size) <= most) return true;
  else showError(byId("history"), `Together the files are ${limit} Parquet is smaller than CSV, and the command takes any size.`);
  return false;
}

export function describeReading({ rows, columns, source }) {
  return `Read ${count(rows)} rows and ${count(columns.filter((column) => !column.is_summary).length)} columns${source.sheet ? ` from the sheet “${source.sheet}”` : ""}.`;
}

/** What an event could be coded as: a column's levels, or its few whole numbers. */
export function possibleValues({ levels, min, max }) {
  const few = Number.isInteger(min) && Number.isInteger(max) && max - min < MOST_CODES;
  return levels ?? (few ? Array.from({ length: max - min + 1 }, (_, step) => min + step) : []);
}

export function offer(select, values, empty) {
  const texts = values.map(String);
  const same = JSON.stringify([...select.options].map((option) => option.value)) === JSON.stringify(["", ...texts]);
  if (same) return;
  const kept = select.value || select.dataset.wanted;
  if (texts.includes(kept)) delete select.dataset.wanted;
  select.replaceChildren(h("option", { value: "" }, empty), ...texts.map((text) => h("option", { value: text }, text)));
  select.value = texts.includes(kept) ? kept : "";
}

export function offerBoxes(group, values) {
  const texts = values.map(String);
  const shown = [...group.querySelectorAll("input")].map(({ value }) => value);
  if (JSON.stringify(shown) === JSON.stringify(texts)) return;
  const kept = [...ticked(group), ...JSON.parse(group.dataset.wanted ?? "[]")];
  if (texts.length) delete group.dataset.wanted;
  const box = (text) => h("label", { class: "check" }, h("input", { type: "checkbox", value: text, checked: kept.includes(text) }), text);
  group.replaceChildren(...texts.map(box));
}

/** Marks a file that has changed on disk, and empties its control so that it can be chosen again. */
export function askForFileAgain({ code, names: [name], message }) {
  if (code !== "file_changed") return false;
  byId(name).value = "";
  showError(byId(name), message);
  return true;
}

export const isOffered = (id) => Boolean(byId(id)) && !byId(id).closest("[hidden]");

/** Whether a refusal's advice is to record follow-up in another way. */
export const wantsOtherFollowUp = ({ detail }) => /as `start` and `end`|both columns in `time`/.test(detail);
