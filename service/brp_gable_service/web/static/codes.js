// The table of a history's codes, and which predictors a fit builds from them.

import { byId, h, showError } from "./dom.js";
import { count } from "./format.js";
import { ticked } from "./upload.js";

const KINDS = { numbers: "Numbers", texts: "Texts", no_values: "None" };

const listIn = (id) => byId(id).value.split(",").map((entry) => entry.trim()).filter(Boolean);

/** One row. It lives as long as the history, so a new reading loses no text. */
class Row {
  constructor(code, { labels = {}, units = {} }) {
    this.use = h("input", { type: "checkbox" });
    this.label = h("input", { "aria-label": `Name to show for ${code}`, "data-quiet": true });
    this.unit = h("input", { "aria-label": `Unit of ${code}`, size: 7 });
    [this.label.value, this.unit.value] = [labels, units].map((byCode) => (Object.hasOwn(byCode, code) ? byCode[code] : ""));
    this.meaning = h("small");
    this.facts = ["number", "number", "text"].map((kind) => h("td", { class: kind }));
    const name = h("th", { scope: "row", class: "text" }, h("label", { class: "check" }, this.use, code), this.meaning);
    this.element = h("tr", {}, name, this.facts, h("td", {}, this.label), h("td", {}, this.unit));
  }

  show({ label, kind, rows, units, patient_share: share }) {
    const patients = share < 0.01 ? "<1%" : `${Math.round(share * 100)}%`;
    const values = KINDS[kind] + (units.length ? `, in ${units.join(", ")}` : "");
    [patients, count(rows), values].forEach((text, at) => (this.facts[at].textContent = text));
    this.meaning.textContent = label ?? "";
    this.unit.placeholder = units[0] ?? "";
    this.unit.hidden = kind !== "numbers";
    return this.element;
  }
}

export class Codes {
  #rows = new Map();
  #isByHand = false; // Until a box is changed, the service chooses the common codes.
  #earlier;

  constructor(earlier = {}) {
    this.#earlier = earlier;
    byId("code_groups").value = earlier.codes?.join(", ") ?? "";
    byId("code-rows").addEventListener("change", ({ target }) => (this.#isByHand ||= target.type === "checkbox"));
    byId("common").addEventListener("change", ({ target }) => {
      this.#isByHand = !target.checked;
      for (const row of this.#rows.values()) row.use.checked = false;
    });
  }

  get #used() {
    return [...this.#rows].filter(([, row]) => row.use.checked);
  }

  /** Null leaves the choice to the service. */
  get #asked() {
    const groups = listIn("code_groups");
    return this.#isByHand || groups.length ? [...new Set([...this.#used.map(([code]) => code), ...groups])] : null;
  }

  /** For another history. What was chosen waits in the field for groups, where it can be mended. */
  clear() {
    if (this.#rows.size) this.#earlier = this.options({});
    byId("code_groups").value = this.#asked?.join(", ") ?? "";
    this.#rows.clear();
    this.#isByHand = false;
    byId("code-rows").replaceChildren();
  }

  show({ codes, columns }) {
    if (!codes) return;
    const wantsNone = this.#asked?.length === 0;
    const elements = codes.map((found) => {
      if (!this.#rows.has(found.code)) this.#rows.set(found.code, new Row(found.code, this.#earlier));
      const row = this.#rows.get(found.code);
      row.use.checked = found.offered && !wantsNone;
      return row.show(found);
    });
    const groups = listIn("code_groups").filter((code) => code.endsWith("*") || !this.#rows.get(code)?.use.checked);
    if (groups.length < listIn("code_groups").length) [byId("code_groups").value, this.#isByHand] = [groups.join(", "), true];
    const focused = document.activeElement;
    byId("code-rows").replaceChildren(...elements);
    focused.focus({ preventScroll: true });
    byId("common").checked = !this.#isByHand;
    const built = columns.filter((column) => column.is_summary && column.role === "predictor").length;
    byId("built").textContent = listIn("windows").length || built
      ? `The history gives ${count(built)} ${built === 1 ? "predictor" : "predictors"} to choose from.`
      : "Give a window, and the counts will be those within it.";
  }

  /** The options of a fit. Names and units go by code, beside those of the table's columns. */
  options({ labels, units }) {
    const typed = (control) =>
      Object.fromEntries(this.#used.map(([code, row]) => [code, row[control].value.trim()]).filter(([, text]) => text));
    if (this.#asked?.length === 0) return {};
    return {
      windows: listIn("windows"),
      summaries: ticked(byId("summaries")),
      codes: this.#asked ?? [],
      labels: { ...typed("label"), ...labels },
      units: { ...typed("unit"), ...units },
    };
  }

  check() {
    if (!listIn("windows").length) showError(byId("windows"), "Give a window, such as 24h.");
    if (this.#asked?.length === 0) showError(byId("codes"), "Tick at least one code, or remove the history.");
  }
}
