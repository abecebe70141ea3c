/** Jobs in a list, with their progress and what can be done to them. */
import { useState } from "preact/hooks";
import { call } from "../lab/api";
import { useProgress, useSession } from "../lab/hooks";
import { isFinished, type Job, type Settings } from "../lab/protocol";
import { href } from "../route";
import { deviceName, doing, kindName, knobText, when } from "../text";
import { Action } from "./forms";
import { Badge } from "./layout";
import { BriefScore } from "./Score";
import { tell } from "./toasts";

export function Progress({ job: stored }: { job: Job }) {
  const job = useProgress(stored);
  const { status } = useSession();
  const isHeld = status.paused && job.state === "queued" && !job.is_view;
  return (
    <div class="progress">
      {job.state === "running" && <progress value={job.progress} aria-label="Progress of this step" />}
      <small>{isHeld ? "Waits until the queue is resumed." : doing(job)}</small>
    </div>
  );
}

/** The queue's order follows priority, so a move is a priority beyond all the others'. */
async function move(id: string, members: Job[], direction: 1 | -1, isAdmin: boolean) {
  const [queue, settings] = await Promise.all([call<Job[]>("queue"), call<Settings>("settings")]);
  const others = queue.filter((job) => !members.some((member) => member.id === job.id));
  const furthest = others.reduce((most, job) => Math.max(most, direction * job.priority), 0);
  const highest = isAdmin ? 1000 : settings.access.highest_priority;
  const priority = Math.max(-1000, Math.min(highest, direction * (furthest + 1)));
  await call("set_priority", { id, priority });
  tell(`Its priority is now ${priority}${priority === highest ? ", the highest that you may give" : ""}.`);
}

/** The same files would be refused again. */
const isWorthRetrying = (job: Job) => job.state === "cancelled" || (job.state === "failed" && job.step !== "import");

/** `id` is that of the one job, or of the sweep that `jobs` make up. */
export function JobActions({ id, jobs, name }: { id: string; jobs: Job[]; name: string }) {
  const { mayChange, isAdmin } = useSession();
  if (!jobs.every(mayChange)) return null;
  const open = jobs.filter((job) => !isFinished(job));
  const isWaiting = open.some((job) => job.state !== "running");
  const cancel = async () => {
    await call("cancel", { id });
    tell(`Cancelled ${name}.`, () => call("retry", { id }));
  };
  const actions: [boolean, string, () => Promise<unknown>][] = [
    [isWaiting, "To front", () => move(id, jobs, 1, isAdmin)],
    [isWaiting, "To back", () => move(id, jobs, -1, isAdmin)],
    [open.some((job) => !job.paused), "Pause", () => call("pause", { id })],
    [open.some((job) => job.paused), "Resume", () => call("resume", { id })],
    [open.length > 0, "Cancel", cancel],
    [jobs.some(isWorthRetrying), "Retry", () => call("retry", { id })],
  ];
  return (
    <div class="row tight">
      {actions.map(
        ([applies, label, run]) =>
          applies && (
            <Action key={label} class="small" run={run} label={`${label}: ${name}`}>
              {label}
            </Action>
          ),
      )}
    </div>
  );
}

export const jobName = (job: Job) => `${deviceName(job.device) || kindName(job.kind)} ${knobText(job.knobs)}`.trim();

function JobRow({ job }: { job: Job }) {
  const { status } = useSession();
  const sweep = job.sweep ?? job.after_sweep;
  return (
    <li>
      <div class="grow">
        <div class="row tight">
          <a class="title" href={href(`job/${job.id}`)}>
            {deviceName(job.device) || kindName(job.kind)}
          </a>
          <span class="soft">{knobText(job.knobs)}</span>
          {job.state === "done" && job.result.esr !== undefined ? (
            <BriefScore scores={job.result} />
          ) : (
            <Badge word={job.result.verdict ?? job.state} />
          )}
        </div>
        <small>
          {kindName(job.kind)}
          {job.user !== status.user && ` by ${job.user}`}
          {job.expected_end && `, until about ${when(job.expected_end)}`}
          {!isFinished(job) && job.priority !== 0 && `, priority ${job.priority}`}
          {sweep && !location.hash.includes(sweep) && (
            <>
              , of <a href={href(`job/${sweep}`)}>a sweep</a>
            </>
          )}
        </small>
        {job.state !== "done" && <Progress job={job} />}
      </div>
      <JobActions id={job.id} jobs={[job]} name={jobName(job)} />
    </li>
  );
}

export function JobList({ jobs }: { jobs: Job[] }) {
  const [limit, setLimit] = useState(20);
  return (
    <>
      <ul class="list">
        {jobs.slice(0, limit).map((job) => (
          <JobRow key={job.id} job={job} />
        ))}
      </ul>
      {jobs.length > limit && (
        <button type="button" onClick={() => setLimit(limit + 100)}>
          Show more of the other {jobs.length - limit}
        </button>
      )}
    </>
  );
}
