// The table of a file's columns: how each was read, and what the user chose for it.

import { byId, h } from "./dom.js";
import { count, number } from "./format.js";
import { possibleValues } from "./upload.js";
import { inWords } from "./words.js";

const OUTCOME_ROLES = {
  target: "The outcome",
  time: "The follow-up time",
  second_time: "The follow-up time",
  start: "The start of follow-up",
  end: "The end of follow-up",
  event: "The event",
  entry: "The entry time",
  groups: "The patient",
  site: "The hospital",
  weights: "The weight",
  temporal: "The date",
  id_column: "The patient’s id",
  as_of: "The time of prediction",
};
const TYPES = { numeric: "Numbers", categorical: "Categories", text: "Text", date: "Dates", empty: "Empty" };
const MOST_LEVELS = 6;

function valuesOf({ levels, ordered, min, max, unit }) {
  if (!levels) return min === undefined ? "" : `${number(min)} to ${number(max)} ${unit ?? ""}`.trim();
  const rest = levels.length - MOST_LEVELS;
  return levels.slice(0, MOST_LEVELS).join(ordered ? " < " : ", ") + (rest > 0 ? ` and ${rest} more` : "");
}

function choice(label, texts) {
  const options = Object.entries(texts).map(([value, text]) => h("option", { value }, text));
  return h("select", { "aria-label": label, "data-quiet": true }, ...options);
}

/** One row. It lives as long as the files have its column, so a new reading loses neither focus nor text. */
class Row {
  constructor(column) {
    const { name } = column;
    this.name = name;
    this.chosen = null;
    this.levels = [];
    this.use = h("input", { type: "checkbox", onchange: () => (this.chosen = this.use.checked) });
    this.type = h(
      "select",
      { "aria-label": `Read ${name} as` },
      h("option", { value: "" }, TYPES.numeric),
      h("option", { value: "codes" }, TYPES.categorical),
    );
    this.label = h("input", { "aria-label": `Name to show for ${name}`, "data-quiet": true });
    this.unit = h("input", { "aria-label": `Unit of ${name}`, "data-quiet": true, size: 7 });
    this.order = h("input", { "aria-label": `Order of the levels of ${name}`, placeholder: "Order: low, …, high" });
    this.required = choice(`Place of ${name} in the model`, { "": "If it helps", required: "Required" });
    this.direction = choice(`Direction of ${name}`, { "": "Any direction", increasing: "Only raises", decreasing: "Only lowers" });
    this.kind = h("span");
    this.values = h("small");
    this.remark = h("small");
    this.missing = h("td", { class: "number" });
    this.element = h(
      "tr",
      {},
      h("th", { scope: "row", class: "text" }, h("label", { class: "check" }, this.use, name), this.remark),
      h("td", { class: "text" }, this.type, this.kind, this.values, this.order),
      this.missing,
      h("td", {}, this.required, this.direction),
      h("td", {}, this.label),
      h("td", {}, this.unit),
    );
  }

  /** Takes what an earlier fit's options say of this column. */
  restore({ features, exclude, categorical, ordered, labels, units, required, monotone }) {
    const own = (byName) => (Object.hasOwn(byName ?? {}, this.name) ? byName[this.name] : "");
    this.chosen = features ? features.includes(this.name) : exclude?.includes(this.name) ? false : null;
    this.type.value = categorical?.includes(this.name) ? "codes" : "";
    this.required.value = required?.includes(this.name) ? "required" : "";
    this.order.value = [own(ordered)].flat().join(", ");
    [this.label.value, this.unit.value, this.direction.value] = [labels, units, monotone].map(own);
    return this;
  }

  /** `role` is what the form makes of the column, if it is part of the outcome. */
  show(column, role, rows, { compact, directed }) {
    if (this.isStale) Object.assign(this, { isStale: false, column: null, offered: undefined, levels: [] });
    // A column that the user unticked comes back without its values, so the last reading stays.
    if (!this.column || this.chosen !== false || role) this.column = column;
    const { type, missing, detail } = this.column;
    if (this.chosen === null || this.offered === undefined) this.offered = column.role !== "left_out";
    const found = possibleValues(column);
    if (found.length > this.levels.length) this.levels = found;
    this.role = role;
    this.use.disabled = Boolean(role);
    this.use.checked = !role && (this.chosen ?? this.offered);
    this.type.hidden = !this.use.checked || !(type === "numeric" || this.type.value);
    this.kind.textContent = this.type.hidden ? TYPES[type] : "";
    this.values.textContent = valuesOf(this.column);
    this.remark.textContent = OUTCOME_ROLES[role] ?? inWords(detail ?? "");
    this.remark.className = this.use.checked && this.column.role === "unreadable" ? "unreadable" : "";
    this.missing.textContent = missing ? `${count(missing)} of ${count(rows)}` : "none";
    this.label.hidden = this.unit.hidden = !this.use.checked;
    const { levels = [], ordered } = this.column;
    this.order.hidden = !this.use.checked || !(levels.length > 2 || this.order.value);
    this.required.hidden = !this.use.checked || !compact;
    this.direction.hidden = this.required.hidden || !directed || !(type === "numeric" || ordered);
    this.element.classList.toggle("unused", !this.use.checked);
  }
}

export class Columns {
  #rows = new Map();
  #summaries = [];
  #earlier;

  constructor(earlier = {}) {
    this.#earlier = earlier;
    byId("all").addEventListener("change", ({ target }) => {
      for (const row of this.#rows.values()) row.use.checked = !row.role && target.checked && row.offered;
      for (const row of this.#rows.values()) row.chosen = target.checked ? null : false;
    });
  }

  get names() {
    return [...this.#rows.keys()];
  }

  get used() {
    return [...this.#rows.values()].filter((row) => row.use.checked);
  }

  levelsOf(name) {
    return this.#rows.get(name)?.levels ?? [];
  }

  forget(names) {
    for (const name of names) this.#rows.get(name)?.element.remove();
    for (const name of names) this.#rows.delete(name);
  }

  /** For another file. What was chosen stays for each column of the same name. */
  forgetReading() {
    for (const row of this.#rows.values()) row.isStale = true;
  }

  /** `roles` maps the outcome's columns to their roles. */
  show(inspection, roles, offered) {
    const made = inspection.outcome?.schedule && inspection.history?.as_of;
    const own = inspection.columns.filter((column) => !column.is_summary && column.name !== made);
    const names = own.map(({ name }) => name);
    this.#summaries = inspection.columns.filter((column) => column.is_summary).map(({ name }) => name);
    if (names.join("\n") !== this.names.join("\n")) {
      this.#rows = new Map(own.map((column) => [column.name, this.#rows.get(column.name) ?? new Row(column).restore(column.name in (this.#earlier.definitions ?? {}) ? { ...this.#earlier, features: null } : this.#earlier)]));
      byId("columns").replaceChildren(...[...this.#rows.values()].map((row) => row.element));
    }
    for (const column of own) {
      this.#rows.get(column.name).show(column, roles.get(column.name), inspection.rows, offered);
    }
    byId("all").checked = this.used.length > 0;
  }

  /** A summary of a history has no row here, so it keeps what an earlier fit said of it. */
  #ofSummaries(option) {
    return Object.fromEntries(Object.entries(this.#earlier[option] ?? {}).filter(([name]) => this.#summaries.includes(name)));
  }

  /** The options of a fit that say what was chosen here. */
  options(roles) {
    const rows = [...this.#rows.values()].filter((row) => !roles.has(row.name));
    const used = rows.filter((row) => row.chosen ?? row.offered ?? true);
    const names = (some) => some.map((row) => row.name);
    const typed = (control) =>
      Object.fromEntries(used.map((row) => [row.name, row[control].value.trim()]).filter(([, text]) => text));
    // Only a list of features admits a column that the reader would leave out.
    const overruled = rows.some((row) => row.chosen && !row.offered);
    return {
      features: overruled ? names(used) : [],
      exclude: overruled ? [] : names(rows.filter((row) => row.chosen === false)),
      categorical: names(used.filter((row) => row.type.value)),
      ordered: Object.fromEntries(
        Object.entries(typed("order")).map(([name, text]) => [name, text.split(",").map((level) => level.trim())]),
      ),
      labels: { ...this.#ofSummaries("labels"), ...typed("label") },
      units: { ...this.#ofSummaries("units"), ...typed("unit") },
    };
  }

  /** What a compact model must honour. */
  constraints() {
    const set = (control) => this.used.filter((row) => !row[control].hidden && row[control].value);
    return {
      required: [...set("required").map((row) => row.name), ...this.#summaries.filter((name) => this.#earlier.required?.includes(name))],
      monotone: { ...this.#ofSummaries("monotone"), ...Object.fromEntries(set("direction").map((row) => [row.name, row.direction.value])) },
    };
  }
}
