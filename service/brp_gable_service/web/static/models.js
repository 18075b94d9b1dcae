// The list of models: its search, and fits that are still running.

import { fetchPage, root } from "./api.js";
import { byId, notice } from "./dom.js";

const POLL_MILLISECONDS = 2000;
const PAUSE_MILLISECONDS = 250;
let loading, timer;

function refreshIn(milliseconds) {
  clearTimeout(timer);
  timer = setTimeout(refresh, milliseconds);
}

async function refresh() {
  loading?.abort();
  const { signal } = (loading = new AbortController());
  try {
    const list = (await fetchPage(`/${location.search}`, { signal })).getElementById("models");
    const focused = byId("models").contains(document.activeElement) && document.activeElement.href;
    if (!list.isEqualNode(byId("models"))) byId("models").replaceWith(list);
    [...byId("models").querySelectorAll("a")].find(({ href }) => href === focused)?.focus();
    byId("found").replaceChildren(byId("search").value.trim() ? `Found: ${list.dataset.total}.` : "");
  } catch (error) {
    if (signal.aborted) return;
    byId("found").replaceChildren(notice("error", error.message));
    if (error.status === 401) return;
  }
  watch();
}

function watch() {
  if (byId("models").querySelector(".queued, .running")) refreshIn(POLL_MILLISECONDS);
}

byId("search").addEventListener("input", ({ target }) => {
  loading?.abort();
  const search = target.value.trim();
  history.replaceState(null, "", `${root}/${search && `?${new URLSearchParams({ search })}`}`);
  refreshIn(PAUSE_MILLISECONDS);
});
watch();
