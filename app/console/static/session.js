// Who is at the console, and what they may do. The service enforces it; this only hides buttons.

import { get, send } from "./api.js";

const [NAME, NAMED_KEY] = ["stagewatch.name", "stagewatch.key"];
const ROLES = ["read", "operate", "admin"];

export let session = { keys_required: false, signed_in: false };

export async function loadSession() {
  session = await get("v1/session");
}

export async function signIn(key) {
  session = await send("POST", "v1/session", { key });
}

export async function signOut() {
  localStorage.removeItem(NAME);
  await send("DELETE", "v1/session");
}

/** What this person last signed an action with. It is not offered to the holder of another key. */
export function rememberedName() {
  const isOwn = (localStorage.getItem(NAMED_KEY) ?? "") === (session.name ?? "");
  return (isOwn && localStorage.getItem(NAME)) || session.name || "";
}

export function rememberName(name) {
  localStorage.setItem(NAME, name);
  localStorage.setItem(NAMED_KEY, session.name ?? "");
}

export function may(role) {
  return ROLES.indexOf(session.role) >= ROLES.indexOf(role);
}
