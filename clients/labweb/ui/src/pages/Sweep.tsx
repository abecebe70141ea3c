/** The jobs of a sweep, and what can be made of them together. */
import { call } from "../lab/api";
import { useSession } from "../lab/hooks";
import { submit } from "../lab/jobs";
import { isFinished, type Job, type Knobs } from "../lab/protocol";
import { ownSystem } from "../parts/Downloads";
import { Action } from "../parts/forms";
import { JobActions, JobList } from "../parts/jobs";
import { Card, Notice, Page } from "../parts/layout";
import { go, goInstead, href } from "../route";
import { counted, deviceName } from "../text";

/** The key makes a reload, or a second click, lead to the same fit. */
export const fitOf = (job: Job) =>
  call<Job>("submit", { kind: "fit", capture: job.result.capture, request_key: `fit of ${job.id}` });

export function joinOf(sweep: string, across: string[]) {
  return call<Job>("submit", { kind: "join", source: sweep, across, request_key: `join of ${sweep}` });
}

export function differingKnobs(settings: Knobs[]): string[] {
  return Object.keys(settings[0] ?? {})
    .filter((name) => settings.every((knobs) => name in knobs))
    .filter((name) => new Set(settings.map((knobs) => knobs[name])).size > 1)
    .sort();
}

export function Sweep({ jobs }: { jobs: [Job, ...Job[]] }) {
  const { isMember } = useSession();
  const sweep = jobs[0].sweep as string;
  const devices = [...new Set(jobs.map((job) => deviceName(job.device)))];
  const settings = jobs.filter((job) => ["import", "measure", "run"].includes(job.kind));
  const recorded = settings.filter((job) => job.result.capture);
  const across =
    devices.length === 1 && settings.length === jobs.length ? differingKnobs(settings.map((job) => job.knobs)) : [];
  const isOver = jobs.every(isFinished);
  const hasRuns = jobs.some((job) => job.kind === "run" || job.request.then_fit);
  const join = async () => goInstead(href(`job/${(await joinOf(sweep, across)).id}`));
  const fitEach = async () => {
    for (const job of recorded) await fitOf(job);
    goInstead(href(""));
  };
  const pack = async () =>
    go(href(`job/${(await submit({ kind: "pack", sources: [sweep], targets: [ownSystem()] })).id}`));
  const counts = [...new Set(jobs.map((job) => job.state))].map(
    (state) => `${jobs.filter((job) => job.state === state).length} ${state}`,
  );
  const failedFirst = jobs.toSorted((a, b) => Number(b.state === "failed") - Number(a.state === "failed"));
  return (
    <Page
      title={`Sweep of ${devices.join(", ")}`}
      lead={`${counted(jobs.length, "job")} by ${jobs[0].user}: ${counts.join(", ")}.`}
      actions={<JobActions id={sweep} jobs={jobs} name="the sweep" />}
    >
      {jobs.some((job) => job.reason_kind === "operator") && (
        <Notice problem={{ text: "This sweep needs a person to turn the knobs.", code: "operate" }} />
      )}
      <div class="row">
        {isMember && isOver && recorded.length > 1 && across.length > 0 && (
          <Action class="primary" run={join}>
            One model with knobs
          </Action>
        )}
        {isMember && isOver && recorded.length > 0 && !hasRuns && (
          <Action run={fitEach}>A model of each setting</Action>
        )}
        {isMember && hasRuns && <Action run={pack}>Make a pack to hand out</Action>}
        <a href={href("library", { sweep, show: hasRuns ? undefined : "capture" })}>Its results in the library</a>
      </div>
      <Card title="Jobs">
        <JobList jobs={failedFirst} />
      </Card>
    </Page>
  );
}
