// Requests to the service. Addresses are relative, so the console works under any path prefix.

import { moment } from "./format.js";

const TIME = /\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|\+00:00)/g;

export class Refusal extends Error {
  /** `status` is 0 if the service could not be reached. Times become the user's own. */
  constructor(status, detail) {
    super(detail.replace(TIME, (time) => (isNaN(new Date(time)) ? time : moment(time))));
    this.status = status;
  }
}

const READ_SECONDS = 30;
let clockOffset = 0;

/** The service's time: a shop-floor tablet's own clock may be far out. */
export function now() {
  return Date.now() + clockOffset;
}

/** A template tag that encodes what is put in: path`v1/lines/${name}`. */
export function path(parts, ...values) {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

/** Empty parameters are left out, and a list repeats its name. */
export function withQuery(address, parameters = {}) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) =>
    [values]
      .flat()
      .filter((value) => (value ?? "") !== "")
      .map((value) => [name, value]),
  );
  return pairs.length ? `${address}?${new URLSearchParams(pairs)}` : address;
}

export function get(address, parameters) {
  const signal = AbortSignal.timeout(1000 * READ_SECONDS);
  return request(withQuery(address, parameters), { signal });
}

/** `body` is a file, or anything that JSON can hold. */
export function send(method, address, body, headers = {}) {
  if (body === undefined || body instanceof Blob)
    return request(address, { method, headers, body });
  const typed = { ...headers, "Content-Type": "application/json" };
  return request(address, { method, headers: typed, body: JSON.stringify(body) });
}

async function request(address, options) {
  // This header keeps the browser's own password dialog shut on a 401.
  const headers = { "X-Requested-With": "console", ...options.headers };
  let reply, text;
  try {
    reply = await fetch(address, { ...options, headers, cache: "no-store" });
    text = await reply.text();
  } catch {
    throw new Refusal(0, "the service cannot be reached");
  }
  const offset = new Date(reply.headers.get("Date") ?? Date.now()) - Date.now();
  clockOffset = Math.abs(offset) > 5000 ? offset : 0;
  const content =
    text && reply.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : null;
  if (reply.ok) return content;
  throw new Refusal(reply.status, content?.detail ?? `the service answered ${reply.status}`);
}
