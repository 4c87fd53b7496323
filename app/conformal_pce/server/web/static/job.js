// One fit's progress bar, for the registry and for the training page.

import { get, send } from "./api.js";
import { fill, html } from "./dom.js";

export const isOpen = (job) => job.state === "queued" || job.state === "running";
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/** Returns the row's `node`, and `update`, which takes the job as it now stands. */
export function jobRow({ id, name }) {
  const title = name ?? "Unnamed";
  const bar = html("progress", { max: 1, "aria-label": `Progress of ${title}` });
  const state = html("span", { class: "quiet small" });
  const fault = html("p", { class: "error", role: "alert" });
  const onclick = () =>
    send(`/jobs/${id}`, { method: "DELETE" }).catch((error) => fill(fault, error.message));
  const cancel = html("button", { type: "button", class: "needs-full", onclick }, "Cancel");
  function update(job) {
    if (job.progress > 0) bar.value = job.progress;
    state.textContent = job.state === "running" ? `running, ${Math.floor(100 * job.progress)}%` : job.state;
    bar.hidden = !isOpen(job);
    cancel.hidden = !isOpen(job);
    if (job.error) fault.textContent = job.error.detail;
  }
  return {
    node: html("div", { class: "job" }, html("strong", {}, title), bar, state, cancel, fault),
    update,
  };
}

/** Follows a job until it closes. The job outlives a restart of the server, so that is waited out. */
export async function follow(job, update) {
  while (isOpen(job)) {
    update(job);
    await pause(0.4);
    job = await get(`/jobs/${job.id}`).catch((error) => {
      if (error.status < 429) throw error;
      return job;
    });
  }
  update(job);
  return job;
}
