import { byId, notice, pageData } from "./dom.js";
import { mount } from "./mapping.js";

try {
  await mount(byId("editor"), pageData());
} catch (error) {
  byId("editor").replaceChildren(notice("error", error.message));
}
