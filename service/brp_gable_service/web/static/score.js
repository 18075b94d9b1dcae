// A file in, and the same file out with its predictions.

import { api } from "./api.js";
import { addressOf, h, notice, pageData } from "./dom.js";
import { count } from "./format.js";
import { joinOptions } from "./history.js";
import { matchOptions, offerMismatches } from "./matching.js";
import { onSend, showResult } from "./model-table.js";
import { READING, chosenFile, valuesOf, withFile } from "./upload.js";
import { inWords } from "./words.js";

const COUNTS = { rows: "Read", scored: "Scored", warned: "With a warning", filled: "Filled", refused: "Refused" };

function score() {
  const options = { ...valuesOf([...READING, "horizons", "entry", "fill_missing"]), ...joinOptions(), ...matchOptions(), summary: "true" };
  return api(`/models/${pageData().id}/predict-file`, withFile(options, "Scoring…"));
}

/** Green only if nothing needs a look. The warnings about the model stand above the form. */
function verdict({ refused, reasons, warnings, model_warnings: doubts }) {
  if (refused) return notice("warning", `${count(refused)} ${refused === 1 ? "row has" : "rows have"} no prediction. The column “error” says why.`);
  if (warnings.length) return notice("warning", "Every row was scored, but the file needs a look before you act on it.");
  if (reasons.length) return notice("warning", "Every row was scored. Read the columns “warnings” and “filled” before you act on a row.");
  if (doubts.length) return notice("", "Every row was scored without a warning. Read the warnings about the model, above.");
  return notice("good", "Every row was scored, and nothing needs a look.");
}

function table(id, headings, rows) {
  const head = h("tr", {}, headings.map((text) => h("th", { scope: "col" }, text)));
  return h("table", { id }, h("thead", {}, head), h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map((text) => h("td", {}, text))))));
}

function show({ summary, csv }) {
  const name = `${chosenFile().name.replace(/\.\w+(\.gz)?$/, "")}-predictions.csv`;
  const reasons = summary.reasons.map(({ rows, kind, message }) => [count(rows), COUNTS[kind], inWords(message)]);
  const address = addressOf(new Blob([csv], { type: "text/csv" }));
  offerMismatches(summary.mismatches);
  showResult(
    h("h2", {}, "The file is scored"),
    verdict(summary),
    // The menus hold the suggestions.
    ...summary.warnings.map(({ message }) => notice("warning", inWords(message.replace(/ If that is what the file means.*/s, "")))),
    table("counts", Object.values(COUNTS), [Object.keys(COUNTS).map((key) => count(summary[key]))]),
    ...(reasons.length ? [table("why", ["Rows", "Result", "Why"], reasons)] : []),
    h("div", { class: "actions" }, h("a", { class: "button primary", href: address, download: name }, "Save the predictions")),
  );
}

onSend(score, show);
