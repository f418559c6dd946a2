// Calls to the REST API. Paths are relative, so the pages also work under a proxy's prefix.

import { signOut, storedToken } from "./session.js";

const TIMEOUT_MS = 30_000;

/** A refusal, or with `status` 0 no answer at all. `errors` lists `{field, message}`. */
export class ApiError extends Error {
  constructor(status, message, errors = []) {
    super(message);
    this.status = status;
    this.errors = errors;
  }
}

export const sitePath = (site) => `v1/sites/${encodeURIComponent(site)}`;
export const homePath = (site, home) => `${sitePath(site)}/homes/${encodeURIComponent(home)}`;
export const withQuery = (path, query) => `${path}?${new URLSearchParams(query)}`;

/** The response, once it is known to be a success. A stored token that is refused signs out. */
export async function request(path, { method = "GET", body, headers, signal, token = storedToken() } = {}) {
  const response = await overNetwork(
    fetch(path, {
      method,
      body: JSON.stringify(body),
      headers: { Authorization: `Bearer ${asBytes(token)}`, "Content-Type": "application/json", ...headers },
      signal: signal ?? AbortSignal.timeout(TIMEOUT_MS),
    }),
    method === "GET" ? "" : " The change may or may not have been stored.",
  );
  if (response.ok) return response;
  if (response.status === 401 && token === storedToken()) {
    signOut("That token no longer works. It may have been revoked.");
  }
  if (response.headers.get("Content-Type") !== "application/problem+json") {
    throw new ApiError(response.status, `The server answered with status ${response.status}.`);
  }
  const problem = await overNetwork(response.json());
  throw new ApiError(response.status, problem.detail, problem.errors);
}

export async function get(path, options) {
  return overNetwork((await request(path, options)).json());
}

export const post = (path, body) => get(path, { method: "POST", body });
export const patch = (path, body) => get(path, { method: "PATCH", body });
export const remove = (path) => request(path, { method: "DELETE" });

/** Save an answer as a file. A plain link could not carry the token. */
export async function download(path) {
  const response = await request(path);
  const link = document.createElement("a");
  link.download = /filename="(.+)"/.exec(response.headers.get("Content-Disposition"))[1];
  link.href = URL.createObjectURL(await overNetwork(response.blob()));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), TIMEOUT_MS);
}

/** Turns the browser's many kinds of network failure into one. */
export async function overNetwork(promise, more = "") {
  try {
    return await promise;
  } catch {
    throw new ApiError(0, `The server could not be reached.${more}`);
  }
}

/** A header takes only single bytes, and an operator may have chosen a token with any letters. */
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));
