/** What runs, what waits and why, when it will end, and how the last day went. */
import { call } from "../lab/api";
import { on, onResults } from "../lab/events";
import { useCall, useLoaded, useSession } from "../lab/hooks";
import { problemIn } from "../lab/jobs";
import type { Job, Row } from "../lab/protocol";
import { Action } from "../parts/forms";
import { Icon, type IconName } from "../parts/Icon";
import { JobList } from "../parts/jobs";
import { Await, Badge, Card, Empty, Notice, Page } from "../parts/layout";
import { ResultRow } from "../parts/ResultRow";
import { href } from "../route";
import { counted, interfaceName, when } from "../text";

interface Tally {
  jobs: Record<string, number>;
  scores: Record<string, number>;
}

const WAYS_IN: [string, IconName, string, string][] = [
  [
    "drop",
    "upload",
    "I have recordings",
    "Drop what went into a pedal or an amplifier and what came out, and get a plugin.",
  ],
  [
    "measure",
    "record",
    "Measure a device",
    "The lab plays into it and makes a model. A new lab has simulated ones to try.",
  ],
  ["setup", "sliders", "Connect my gear", "Choose your audio interface, check its cables and add your first pedal."],
];

function outlook(jobs: Job[]): string {
  const end = jobs.reduce((latest, job) => Math.max(latest, Date.parse(job.expected_end ?? "") || 0), 0);
  const waiting = jobs.filter((job) => job.state === "waiting").length;
  const ending = end ? `It should end at about ${when(end)}, or later if a model needs a network.` : "";
  return `${counted(jobs.length, "job")}. ${ending} ${end && waiting ? `That leaves out the ${waiting} waiting.` : ""}`;
}

function Queue({ jobs }: { jobs: Job[] }) {
  const { status, isAdmin } = useSession();
  const pausing = isAdmin && (
    <Action run={() => call(status.paused ? "resume" : "pause")}>{status.paused ? "Resume" : "Pause"} the queue</Action>
  );
  return (
    <Card title="Queue" lead={jobs.length > 0 && outlook(jobs)} actions={pausing}>
      {jobs.length ? (
        <JobList jobs={jobs} />
      ) : (
        <Empty title="Nothing is running">
          <a href={href("measure")}>Measure a device</a>, or <a href={href("drop")}>drop some recordings</a>.
        </Empty>
      )}
    </Card>
  );
}

function Rigs() {
  const { status, isAdmin } = useSession();
  return (
    <Card title="Rigs">
      <ul class="list">
        {status.rigs.map(({ name, paused, interface: key }) => {
          const job = status.running.find((one) => one.rig === name && one.is_on_rig);
          const verb = paused ? "Resume" : "Pause";
          return (
            <li key={name}>
              <div class="grow">
                <span class="title">
                  {name} <Badge word={job ? "running" : paused ? "paused" : "idle"} /> {job?.device}
                </span>
                <small>On {interfaceName(key)}.</small>
              </div>
              {isAdmin && (
                <Action
                  class="small"
                  label={`${verb}: the rig ${name}`}
                  run={() => call(verb.toLowerCase(), { rig: name })}
                >
                  {verb}
                </Action>
              )}
            </li>
          );
        })}
      </ul>
    </Card>
  );
}

function LastDay() {
  const { status, about } = useSession();
  const since = () => new Date(Date.now() - 86_400_000).toISOString();
  const tally = useLoaded("tally", () => call<Tally>("tally", { since: since() }), onResults);
  return (
    <Card title="The last 24 hours">
      <Await loaded={tally}>
        {({ jobs, scores }) => (
          <>
            <div class="tally">
              {["done", "failed", "cancelled"].map((state) => (
                <div key={state} class={state === "failed" && jobs.failed ? "alarm" : ""}>
                  <strong class="number">{jobs[state] ?? 0}</strong> <small>{state}</small>
                </div>
              ))}
            </div>
            <div class="row">
              {about.bands.map(
                ({ word }) =>
                  scores[word] && (
                    <span key={word}>
                      {counted(scores[word], "model")} <Badge word={word} />
                    </span>
                  ),
              )}
            </div>
          </>
        )}
      </Await>
      <JobList jobs={status.failed} />
    </Card>
  );
}

export function Overview() {
  const { status } = useSession();
  const queue = useCall<Job[]>("queue", {}, on("job", "paused", "resumed"));
  const models = useCall<Row[]>("rows", { kind: "model", limit: 6 }, onResults);
  const asking = queue.data?.find((job) => job.reason_kind === "operator");
  return (
    <Page
      title="Overview"
      lead={status.rigs.length === 1 && `The interface is ${interfaceName(status.rigs[0].interface)}.`}
    >
      {status.paused && <Notice problem={{ text: "The queue is paused. No job starts until an admin resumes it." }} />}
      {asking && <Notice problem={{ text: `The lab needs a person to ${asking.instruction}`, code: "confirm" }} />}
      {[...status.holds, ...status.warnings, ...status.notes].map((text) => (
        <Notice key={text} problem={problemIn(status, text)} />
      ))}
      {models.data?.length === 0 && queue.data?.length === 0 && (
        <div class="ways">
          {WAYS_IN.map(([page, icon, title, text]) => (
            <a key={page} class="card" href={href(page)}>
              <Icon name={icon} />
              <strong>{title}</strong>
              <span class="soft">{text}</span>
            </a>
          ))}
        </div>
      )}
      {(status.rigs.length > 1 || status.rigs[0].paused) && <Rigs />}
      <Await loaded={queue}>{(jobs) => <Queue jobs={jobs.filter((job) => !job.is_view)} />}</Await>
      <div class="columns">
        <LastDay />
        <Card title="Newest models" actions={<a href={href("library")}>All results</a>}>
          <Await loaded={models}>
            {(rows) =>
              rows.length ? (
                <ul class="list">
                  {rows.map((row) => (
                    <ResultRow key={row.id} row={row} />
                  ))}
                </ul>
              ) : (
                <Empty title="No model yet">A model is a small program that sounds like your device.</Empty>
              )
            }
          </Await>
        </Card>
      </div>
    </Page>
  );
}
