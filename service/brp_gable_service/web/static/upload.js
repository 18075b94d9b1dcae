// What the forms that take a table share. A control's id is the name of its option.

import { byId, h, showError } from "./dom.js";
import { count } from "./format.js";

export const READING = ["sheet", "decimal", "na_values", "encoding", "date_order"];
export const OUTCOME_COLUMNS = ["target", "time", "second_time", "start", "end", "event"];
export const STAY = ["start", "end", "event"];
export const DESIGN = ["groups", "site", "weights", "temporal", "entry"];
const OPTION_NAME = /(?<=`)\w+(?=[`=])|^\w+(?=[.:]|$)/g;
const MOST_CODES = 20;

export const chosenFile = () => byId("file").files[0];
export const chosenHistory = () => [...(byId("history")?.files ?? [])];
export const followUpFields = () => byId("follow_up").value.split(" ");
export const ticked = (group) => [...group.querySelectorAll(":checked")].map(({ value }) => value);

/** Of those controls that the page has. */
export const valuesOf = (ids) => Object.fromEntries(ids.filter(byId).map((id) => [id, byId(id).value]));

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
    if (Object.keys(value).length) body.append(name, typeof value === "string" ? value : JSON.stringify(value));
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
  const kept = select.value;
  select.replaceChildren(h("option", { value: "" }, empty), ...texts.map((text) => h("option", { value: text }, text)));
  select.value = texts.includes(kept) ? kept : "";
}

export function offerBoxes(group, values) {
  const texts = values.map(String);
  const shown = [...group.querySelectorAll("input")].map(({ value }) => value);
  if (JSON.stringify(shown) === JSON.stringify(texts)) return;
  const box = (text) => h("label", { class: "check" }, h("input", { type: "checkbox", value: text }), text);
  group.replaceChildren(...texts.map(box));
}

/** The options that a refusal names. */
export function namedOptions({ message, errors }) {
  return [...errors.map(({ field }) => field ?? ""), message].flatMap((text) => text.match(OPTION_NAME) ?? []);
}

export const isOffered = (id) => Boolean(byId(id)) && !byId(id).closest("[hidden]");

/** Whether a refusal's advice is to record follow-up in another way. */
export const wantsOtherFollowUp = ({ message }) => /as `start` and `end`|both columns in `time`/.test(message);

/** A message of the service, with each option that it names turned into what the form calls it. */
export function inFormWords(message) {
  return message
    .replace("list it in `features`", "tick it")
    .replace(/`exclude` (it|the column)/, "untick $1")
    .replace("list the column in `categorical`", "have the column read as categories")
    .replace("Set `positive` to the value", "Choose the value")
    .replace("list both columns in `time`", "choose “In one of two columns”")
    .replace("Name the two dates as `start` and `end`", "Choose “As two dates”")
    .replace("list it in `competing`", "tick it under `competing`")
    .replace("list them in `exclude`", "untick them")
    .replace(/Give its name for `\w+` in `history_columns`.*/, "Give its name here.")
    .replace("If it has another name, set `", "If it has another name, give that under `")
    .replace("`ordered`", "The order")
    .replace(/Set `date_order` to dmy or mdy/, "Choose which")
    .replace("or set fill_missing", "or change `fill_missing`")
    .replace("all but `positive`", "all but the event’s")
    .replace(/`(\w+)`/g, (whole, option) => {
      const label = document.querySelector(`label[for="${option}"], [data-option="${option}"]`);
      return label ? `“${label.firstChild.textContent.trim()}”` : whole;
    });
}
