// Calls the server. A failure is thrown as an Error with the problem's `code`, `status` and detail.

/** The path prefix of a proxy, or nothing. The functions here add it, and a link must. */
export const { root } = document.documentElement.dataset;

export const ASYNC = { Prefer: "respond-async" };

const fault = (message, fields) => Object.assign(new Error(message), fields);

export async function send(path, options = {}) {
  const reply = await fetch(root + path, options).catch(() => {
    const file =
      options.body instanceof FormData ? " If the file has changed or is very large, choose it again." : "";
    throw fault(`The server cannot be reached.${file}`, { code: "unreachable" });
  });
  if (reply.ok) return reply;
  const { status } = reply;
  const problem = await reply.json().catch(() => ({ detail: `The server answered ${status}.` }));
  const detail = status === 401 ? "The session has ended. Reload the page to sign in again." : problem.detail;
  throw fault(detail, { code: problem.code, status });
}

export async function get(path, query = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)).toString();
  return (await send(given ? `${path}?${given}` : path)).json();
}

export async function post(path, fields, headers = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json", ...headers } };
  return (await send(path, { ...options, body: JSON.stringify(fields) })).json();
}

/** `files` is {data}, or else {x, y}. */
export async function upload(path, files, fields, headers = {}) {
  const body = new FormData();
  for (const [name, file] of Object.entries(files)) body.append(name, file, name);
  for (const [name, value] of Object.entries(fields)) {
    body.append(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  return (await send(path, { method: "POST", body, headers })).json();
}
