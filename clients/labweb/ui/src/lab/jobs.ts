/** Submitting jobs, and waiting for them. */
import { useState } from "preact/hooks";
import { call, problemOf, Refusal, request } from "./api";
import { subscribe } from "./events";
import { useLoaded } from "./hooks";
import { isFinished, type Job, type JobRequest, type Problem } from "./protocol";

/** The key makes it one job, even if a restart of the daemon has the request sent twice. */
export const submit = (wanted: JobRequest) => call<Job>("submit", { request_key: crypto.randomUUID(), ...wanted });

export function plan(sweeps: { request: JobRequest; values?: object }[]) {
  return call<[Job, ...Job[]]>("plan", { sweeps, request_key: crypto.randomUUID() });
}

/** Asking for the same file again on the same day, as after a reload, gives the job that is already there. */
export async function submitOnce(wanted: JobRequest): Promise<Job> {
  const text = new TextEncoder().encode(JSON.stringify([wanted, new Date().toDateString()]));
  const key = btoa(String.fromCharCode(...new Uint8Array(await crypto.subtle.digest("SHA-256", text))));
  const job = await submit({ ...wanted, request_key: key });
  return job.state === "failed" || job.state === "cancelled" ? submit(wanted) : job;
}

export function problemIn(holder: { problems: Problem[] }, text: string): Problem {
  return holder.problems.find((problem) => problem.text === text) ?? { text };
}

/** Resolves once the job is done, and rejects with its error. */
export function done(job: Job, onChange: (job: Job) => void = () => {}): Promise<Job> {
  return new Promise((resolve, reject) => {
    let hasEnded = false;
    const see = (now: Job) => {
      if (hasEnded) return;
      onChange(now);
      if (!isFinished(now)) return;
      hasEnded = true;
      unsubscribe();
      if (now.state === "done") resolve(now);
      else reject(new Refusal(problemIn(now, now.error ?? "The job was cancelled. Start it again.")));
    };
    const look = () =>
      call<Job>("job", { id: job.id }).then(see, (error) => problemOf(error).code === "away" || reject(error));
    const unsubscribe = subscribe((event) => {
      if (event.type === "missed" || (event.type === "job" && event.job === job.id)) look();
    });
    see(job);
    if (!hasEnded) look();
  });
}

/** Has a job make a file, and reads that. `job` tells how far it is. */
export function useMadeFile<T>(wanted: JobRequest | null, read: (response: Response) => Promise<T>) {
  const [job, setJob] = useState<Job>();
  const loaded = useLoaded(wanted && JSON.stringify(wanted), async () => {
    const finished = await done(await submitOnce(wanted as JobRequest), setJob);
    return read(await request(`files/${finished.id}`));
  });
  return { ...loaded, job };
}
