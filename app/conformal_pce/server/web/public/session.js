// Signing in and out. The key travels once, in a header, and the browser keeps only a cookie.

const { root } = document.documentElement.dataset;

async function signIn(event) {
  event.preventDefault();
  const key = document.getElementById("key").value.trim();
  // Basic credentials can carry any character, which a bare header cannot.
  const credentials = btoa(String.fromCharCode(...new TextEncoder().encode(`:${key}`)));
  let fault = "The server cannot be reached.";
  const request = { method: "POST", headers: { Authorization: `Basic ${credentials}` } };
  const reply = await fetch(`${root}/ui/api/session`, request).catch(() => null);
  if (reply?.ok) {
    if ((await fetch(`${root}/ui/api/jobs`)).status !== 401) return location.reload();
    fault = "The key is right, but the browser did not keep the cookie. Allow cookies for this site.";
  } else if (reply) {
    fault =
      reply.status === 401 ? "This server does not know that key." : `The server answered ${reply.status}.`;
  }
  document.getElementById("sign-in-error").textContent = fault;
}

async function signOut() {
  await fetch(`${root}/ui/api/session/end`, { method: "POST" });
  location.assign(`${root}/`);
}

document.getElementById("sign-in")?.addEventListener("submit", signIn);
document.getElementById("sign-out").addEventListener("click", signOut);
