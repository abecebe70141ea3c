/** One job, or a sweep of them, from the queue to its result. */
import { download } from "../lab/api";
import { on } from "../lab/events";
import { useCall, useProgress, useSession } from "../lab/hooks";
import { problemIn, submit } from "../lab/jobs";
import { type Artifact, isFinished, type Job, type JobRequest, type Problem } from "../lab/protocol";
import { Downloads } from "../parts/Downloads";
import { Findings } from "../parts/Findings";
import { FitCurve } from "../parts/FitCurve";
import { Action } from "../parts/forms";
import { JobActions, jobName, Progress } from "../parts/jobs";
import { AwaitPage, Badge, Card, Notice, Page } from "../parts/layout";
import { Score } from "../parts/Score";
import { go, goInstead, href, type Route } from "../route";
import { deviceName, kindName, knobText, when } from "../text";
import { fitOf, Sweep } from "./Sweep";

const MAKES_FILE = ["export", "pack", "report", "compare", "render", "stimulus", "listening-test", "rig-check"];
const DOUBTS = ["swapped-files", "identical-files"];

/** Imports the same uploads again, in another way. */
function Mend({ job, problem }: { job: Job; problem: Problem }) {
  const { input, output, input_name, output_name, input_channel, output_channel } = job.request;
  const ways: Record<string, object> = {};
  if (problem.code === "choose-channel") {
    ways["Use the left channel"] = { [`${problem.facts?.side}_channel`]: 1 };
    ways["Use the right channel"] = { [`${problem.facts?.side}_channel`]: 2 };
  } else if (problem.code === "swapped-files") {
    ways["Swap them"] = {
      input: output,
      output: input,
      input_name: output_name,
      output_name: input_name,
      input_channel: output_channel,
      output_channel: input_channel,
    };
  }
  const again = async (changes: object) => {
    const wanted: JobRequest = { ...job.request, ...changes, then_fit: {}, request_key: crypto.randomUUID() };
    go(href(`job/${(await submit(wanted)).id}`));
  };
  return Object.entries(ways).map(([label, changes]) => (
    <Action key={label} run={() => again(changes)}>
      {label}
    </Action>
  ));
}

function Running({ job }: { job: Job }) {
  // So that the curve is drawn again with each report.
  useProgress(job);
  return (
    <>
      {job.state === "waiting" ? <Notice problem={problemIn(job, job.reason ?? "")} /> : <Progress job={job} />}
      <FitCurve job={job} />
    </>
  );
}

function OneJob({ job }: { job: Job }) {
  const { status, isMember } = useSession();
  const { capture, model, check, effect, verdict, warnings } = job.result;
  const isDone = job.state === "done";
  const canFit = isDone && isMember && !model && ["import", "measure"].includes(job.kind);
  const hasDoubts = job.problems.some((problem) => DOUBTS.includes(problem.code ?? ""));
  const fit = async () => goInstead(href(`job/${(await fitOf(job)).id}`));
  const isMaker = !MAKES_FILE.includes(job.kind);
  const recording = useCall<Artifact>("show", capture && isMaker ? { id: capture } : null);
  const told = hasDoubts ? [] : (recording.data?.summary.warnings ?? []);
  const sweep = job.sweep ?? job.after_sweep;
  const mendable = (text: string, tone: "bad" | "warn") => (
    <Notice key={text} tone={tone} problem={problemIn(job, text)}>
      {job.kind === "import" && job.user === status.user && <Mend job={job} problem={problemIn(job, text)} />}
    </Notice>
  );
  return (
    <Page
      title={deviceName(job.device) || kindName(job.kind)}
      lead={
        <>
          {knobText(job.knobs) && `${knobText(job.knobs)}. `}Queued by {job.user}, {when(job.submitted_at)}.{" "}
          {sweep && <a href={href(`job/${sweep}`)}>See its sweep</a>}
        </>
      }
      actions={<JobActions id={job.id} jobs={[job]} name={jobName(job)} />}
    >
      <Card
        title={kindName(job.request.then_fit ? "fit" : job.kind)}
        actions={
          <span role="status">
            <Badge word={verdict ?? job.state} />
          </span>
        }
      >
        {job.error && mendable(job.error, "bad")}
        {isDone ? <Score scores={job.result} /> : !isFinished(job) && <Running job={job} />}
        {warnings.filter((text) => !told.includes(text)).map((text) => mendable(text, "warn"))}
        <div class="row">
          {model && isMaker && (
            <a class={`button ${isDone ? "primary" : ""}`} href={href(`result/${model}`)}>
              {isDone ? "Hear and play the model" : "Hear the first model meanwhile"}
            </a>
          )}
          {canFit && (
            <Action class="primary" run={fit}>
              Make a model of it
            </Action>
          )}
          {(check ?? (!model && capture)) && (
            <a class="button" href={href(`result/${check ?? capture}`)}>
              Open the {check ? "check" : "recording"}
            </a>
          )}
          {isDone && job.kind === "datasheet" && (
            <a class="button primary" href={href(`datasheet/${job.id}`)}>
              Open the datasheet
            </a>
          )}
          {isDone && !isMaker && (
            <Action class="primary" run={() => download(job.id)}>
              Download
            </Action>
          )}
          {job.state === "failed" && job.step === "import" && <a href={href("drop")}>Choose other files</a>}
        </div>
        {isDone && <FitCurve job={job} />}
      </Card>
      <div class="columns">
        {capture && isMaker && !hasDoubts && <Findings id={capture} effect={effect} />}
        {isDone && model && isMaker && <Downloads model={model} />}
      </div>
    </Page>
  );
}

export function JobPage({ route }: { route: Route }) {
  const shown = useCall<Job | [Job, ...Job[]] | Artifact>("show", { id: route.id }, on("job"));
  return (
    <AwaitPage loaded={shown}>
      {(found) => {
        if (Array.isArray(found)) return <Sweep jobs={found} />;
        if ("state" in found) return <OneJob job={found} />;
        goInstead(href(`result/${found.id}`));
        return null;
      }}
    </AwaitPage>
  );
}
