// The history beside a table: how the two are joined, and which field can mend a refusal.

import { byId } from "./dom.js";
import { chosenHistory, isOffered, valuesOf } from "./upload.js";

export const JOINING = ["id_column", "as_of"];
const OPTIONS = [...JOINING, "time_zone", "date_order", "windows", "summaries", "codes"];
const control = byId("history");

export function joinOptions() {
  if (!chosenHistory().length) return {};
  const named = [...byId("joining").querySelectorAll("input[id^=history-]")].filter(({ value }) => value.trim());
  const columns = named.map(({ id, value }) => [id.replace("history-", ""), value.trim()]);
  return { ...valuesOf([...JOINING, "time_zone"]), history_columns: Object.fromEntries(columns) };
}

/** Nothing unless the refusal is about the history or the join. */
export function controlForHistory(error) {
  const { code, detail: message } = error;
  if (!chosenHistory().length) return message.includes("`history`") ? control : null;
  const role = (message.match(/`(\w+)` in `history_columns`/) ?? message.match(/no column '(\w+)'.*`history_columns`/))?.[1];
  const candidates = [
    `history-${role}`,
    ...error.names.filter((name) => OPTIONS.includes(name)),
    ["unconvertible_unit", "unknown_history_code"].includes(code) && "codes",
    (code === "unconvertible_unit" || /\bhistory\b/.test(message)) && "history",
    ...JOINING.filter((id) => message.includes(`'${byId(id).value || byId(id).placeholder}'`)),
  ];
  return byId(candidates.find(isOffered));
}

if (control) {
  const show = () => (byId("joining").hidden = !control.files.length);
  control.addEventListener("change", show);
  byId("no-history").addEventListener("click", () => {
    control.value = "";
    control.focus();
    for (const kind of ["input", "change"]) control.dispatchEvent(new Event(kind, { bubbles: true }));
  });
  show();
}
