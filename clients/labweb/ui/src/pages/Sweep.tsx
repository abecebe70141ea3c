/** The jobs of a sweep, and what can be made of them together. */
import { useEffect } from "preact/hooks";
import { call } from "../lab/api";
import { useSession } from "../lab/hooks";
import { submit } from "../lab/jobs";
import { isFinished, type Job } from "../lab/protocol";
import { ownSystem } from "../parts/Downloads";
import { Action } from "../parts/forms";
import { JobActions, JobList } from "../parts/jobs";
import { Card, Notice, Page } from "../parts/layout";
import { complain } from "../parts/toasts";
import { go, goInstead, href } from "../route";
import { counted, deviceName } from "../text";

/** The key makes a reload, or a second click, lead to the same fit. */
export const fitOf = (job: Job) =>
  call<Job>("submit", { kind: "fit", capture: job.result.capture, request_key: `fit of ${job.id}` });

export function joinOf(sweep: string, across: string[]) {
  return call<Job>("submit", { kind: "join", source: sweep, across, request_key: `join of ${sweep}` });
}

function differingKnobs(jobs: Job[]): string[] {
  return Object.keys(jobs[0]?.knobs ?? {})
    .filter((name) => jobs.every((job) => name in job.knobs))
    .filter((name) => new Set(jobs.map((job) => job.knobs[name])).size > 1)
    .sort();
}

export function Sweep({ jobs, fitsNext }: { jobs: [Job, ...Job[]]; fitsNext: boolean }) {
  const { status, isMember } = useSession();
  const sweep = jobs[0].sweep as string;
  const devices = [...new Set(jobs.map((job) => deviceName(job.device)))];
  const settings = jobs.filter((job) => ["import", "measure", "run"].includes(job.kind));
  const recorded = settings.filter((job) => job.result.capture);
  const across = devices.length === 1 && settings.length === jobs.length ? differingKnobs(settings) : [];
  const isOver = jobs.every(isFinished);
  const isWhole = jobs.every((job) => job.state === "done");
  const hasRuns = jobs.some((job) => job.kind === "run");
  const join = async () => goInstead(href(`job/${(await joinOf(sweep, across)).id}`));
  const fitEach = async () => {
    for (const job of recorded) await fitOf(job);
    goInstead(href(""));
  };
  const pack = async () =>
    go(href(`job/${(await submit({ kind: "pack", sources: [sweep], targets: [ownSystem()] })).id}`));
  useEffect(() => {
    if (isWhole && fitsNext && jobs[0].user === status.user) (across.length ? join : fitEach)().catch(complain);
  }, [isWhole]);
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
      {isOver && !isWhole && fitsNext && (
        <Notice
          problem={{
            text: "Some takes could not be used. Go on without them, or mend them and drop the folder again.",
          }}
        />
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
