import { api, root } from "./api.js";
import { byId, onSubmit, showError } from "./dom.js";

onSubmit(byId("sign-in"), async () => {
  const key = byId("key");
  try {
    if (!key.value.trim()) throw new Error("Enter your key.");
    await api("/session", { method: "POST", json: { key: key.value } });
    location.replace(root + byId("sign-in").dataset.next);
  } catch (error) {
    showError(key, error.message);
    key.focus();
  }
});
