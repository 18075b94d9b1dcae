// The forms that take a table for a finished model: to score it, evaluate on it or recalibrate to it.

import { api } from "./api.js";
import { byId, clearErrors, focusError, onSubmit, pageData, showError, showFailure } from "./dom.js";
import { controlForHistory, joinOptions } from "./history.js";
import { matchOptions, offerMismatches } from "./matching.js";
import * as upload from "./upload.js";

const { DESIGN, OUTCOME_COLUMNS, READING, isOffered, valuesOf } = upload;
const CHOICES = ["snooze", "force", "positive", "competing", "prevalence", "date_order", "where", "against_horizon", "against_type", "against", "level_only", "subgroups", "thresholds", "horizons", "name"];
const MENDED_BY = { invalid_horizon: "horizons", no_rows: "fill_missing" };

export const form = byId("upload");

const outcomeFields = () => (byId("follow_up") ? [...upload.followUpFields(), "event"] : byId("event") ? upload.STAY : ["target"]);

/** The control that can mend an error: the one that it names, else the one that chose its column. */
function controlFor(error) {
  const { names: named, detail } = error;
  const among = (ids) => ids.find((id) => named.includes(id) && isOffered(id));
  const holdsColumn = (id) => isOffered(id) && byId(id).value && detail.includes(`'${byId(id).value}'`);
  const isTicked = isOffered("subgroups") && upload.ticked(byId("subgroups")).some((name) => detail.includes(`'${name}'`));
  return byId(
    among(CHOICES) ??
      (upload.wantsOtherFollowUp(error) && isOffered("follow_up") ? "follow_up" : undefined) ??
      [...OUTCOME_COLUMNS, ...DESIGN, "against"].find(holdsColumn) ??
      among([...READING, ...OUTCOME_COLUMNS, ...DESIGN, "fill_missing"]) ??
      (error.code === "unusable_column" && isTicked ? "subgroups" : undefined) ??
      [MENDED_BY[error.code], "file"].find(isOffered),
  );
}

function refuse(error, button) {
  if (upload.askForFileAgain(error)) return undefined;
  if (button && ![413, 422].includes(error.status)) return showFailure(button, error);
  const [history, unmatched] = [controlForHistory(error), offerMismatches(error.body?.mismatches)];
  if (unmatched.length && !history) {
    return showError(byId("file"), `The file does not match the model in ${unmatched.join(", ")}. Check the menus below, and send it again.`);
  }
  return showError(history ?? controlFor(error), error.message);
}

/** `send` resolves to what `show` takes. An answer is dropped if the form has changed since. */
export function onSend(send, show) {
  let changes = 0;
  function withdraw() {
    changes += 1;
    byId("result")?.replaceChildren();
    byId("result")?.setAttribute("hidden", "");
  }
  form.addEventListener("input", withdraw);
  onSubmit(form, async (button) => {
    withdraw();
    if (upload.checkFile()) {
      for (const id of outcomeFields().filter(byId)) if (!byId(id).value) showError(byId(id), "Choose a column.");
    }
    if (focusError(form)) return;
    const sentAfter = changes;
    byId("working").textContent = "Working…";
    try {
      const answer = await send();
      if (changes === sentAfter) show?.(answer);
      else if (show) showFailure(button, new Error("The form changed before the answer came. Send it again."));
    } catch (error) {
      refuse(error, button);
      focusError(form);
    } finally {
      byId("working").textContent = "";
    }
  });
}

export function showResult(...children) {
  byId("result").replaceChildren(...children);
  byId("result").hidden = false;
  byId("result").focus();
}

/** What the fields for reading the file, for its outcome and for its design say. */
export function tableOptions() {
  return {
    ...valuesOf([...READING, ...DESIGN, "snooze", "positive", "prevalence", "where", "fill_missing", "horizons", "thresholds", "time_unit"]),
    ...upload.outcomeColumns(outcomeFields()),
    ...joinOptions(),
    ...matchOptions(),
    competing: byId("competing") ? upload.ticked(byId("competing")) : [],
  };
}

/** Fills the choices of columns from each file that is chosen, and passes the columns on. */
export function offerColumns(also = () => {}) {
  const { outcome: own } = pageData();
  const outcome = own.schedule ? { ...own.schedule, event: own.target } : own;
  let reading;
  let columns = [];

  function showChoices() {
    for (const part of form.querySelectorAll("[data-follow-up]")) {
      part.hidden = !upload.followUpFields().includes(part.dataset.followUp);
    }
    const column = columns.find(({ name }) => name === byId(outcomeFields().at(-1)).value);
    const values = upload.possibleValues(column ?? {});
    if (byId("positive")) upload.offer(byId("positive"), values, "As in the model’s own table");
    if (byId("competing")) upload.offerBoxes(byId("competing"), values);
  }

  async function inspect() {
    reading?.abort();
    const { signal } = (reading = new AbortController());
    clearErrors(form);
    byId("understood").hidden = true;
    byId("read").textContent = "";
    if (!upload.checkFile([])) return;
    byId("read").textContent = "Reading the file…";
    try {
      const inspection = await api("/tables/inspect", { ...upload.withFile(valuesOf(READING), "Reading…", []), signal });
      ({ columns } = inspection);
      const names = columns.map(({ name }) => name);
      for (const id of OUTCOME_COLUMNS.filter(byId)) {
        upload.offer(byId(id), names, "Choose a column");
        byId(id).value ||= names.includes(outcome[id]) ? outcome[id] : "";
      }
      for (const id of DESIGN.filter(byId)) upload.offer(byId(id), names, "None");
      if (byId("entry") && names.includes(outcome.entry)) byId("entry").value ||= outcome.entry;
      showChoices();
      also(columns);
      byId("read").textContent = upload.describeReading(inspection);
      byId("understood").hidden = false;
    } catch (error) {
      if (signal.aborted) return;
      byId("read").textContent = "";
      refuse(error);
    }
  }

  form.addEventListener("change", ({ target }) => {
    if (target.id === "file") for (const id of READING) byId(id).value = "";
    // What was said of one outcome column must not pass to the next, nor to another file's.
    if (["file", "sheet", "target", "event"].includes(target.id)) {
      byId("positive")?.replaceChildren();
      byId("competing")?.replaceChildren();
    }
    if (target.id === "file" || READING.includes(target.id)) inspect();
    else showChoices();
  });
  // Enter in a text field must not send a form that is half filled in.
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input:not([type=file])")) return;
    event.preventDefault();
    if (READING.includes(event.target.id)) inspect();
  });
  if (upload.chosenFile()) inspect();
}
