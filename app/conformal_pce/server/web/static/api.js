// Calls the server. A failure is thrown as an Error with the problem's detail, `code`, `status`
// and facts: `rows`, `inputs`, `outputs` and `remedy`, where they apply.

/** The path prefix of a proxy, or nothing. The functions here add it, and a link must. */
export const { root } = document.documentElement.dataset;

export const ASYNC = { Prefer: "respond-async" };
export const CSV = { Accept: "text/csv" };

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
  const { code, rows, inputs, outputs, remedy } = problem;
  throw fault(detail, { code, status, rows, inputs, outputs, remedy });
}

export async function get(path, query = {}) {
  const stated = Object.entries(query).filter(([, value]) => value != null);
  const search = new URLSearchParams(stated).toString();
  const reply = await send(search ? `${path}?${search}` : path);
  return reply.json();
}

/** The options of a request that sends JSON. */
export const asJson = (fields, headers = {}) => ({
  method: "POST",
  headers: { "Content-Type": "application/json", ...headers },
  body: JSON.stringify(fields),
});

/** The options of a request that sends `files`, which is {data}, or else {x, y}. */
export function asForm(files, fields, headers = {}) {
  const body = new FormData();
  for (const [name, file] of Object.entries(files)) body.append(name, file, name);
  for (const [name, value] of Object.entries(fields)) {
    body.append(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  return { method: "POST", body, headers };
}

export const post = async (path, ...content) => (await send(path, asJson(...content))).json();
export const upload = async (path, ...content) => (await send(path, asForm(...content))).json();
