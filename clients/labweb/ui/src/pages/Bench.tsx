/** For the person at the bench: where the knobs go, one big button, and a sound when it is time to turn. */
import { useEffect, useRef, useState } from "preact/hooks";
import { call } from "../lab/api";
import { on } from "../lab/events";
import { useCall, useDevices, useJob, useSession } from "../lab/hooks";
import type { Device, Knobs, OperatorStep } from "../lab/protocol";
import { DialFace, shareOf } from "../parts/Dial";
import { Action, Check, Choice } from "../parts/forms";
import { JobList, Progress } from "../parts/jobs";
import { Await, Empty, Page } from "../parts/layout";
import { goInstead, href, type Route } from "../route";
import { audio, chime } from "../sound/context";
import { counted, duration, position, sentence } from "../text";

/** A phone whose screen goes dark also stops the page. */
function useWakeLock() {
  useEffect(() => {
    let lock: Promise<WakeLockSentinel | undefined> | undefined;
    const hold = () => {
      if (!document.hidden) lock = navigator.wakeLock?.request().catch(() => undefined);
    };
    hold();
    document.addEventListener("visibilitychange", hold);
    return () => {
      document.removeEventListener("visibilitychange", hold);
      lock?.then((held) => held?.release());
    };
  }, []);
}

/** A browser keeps a page silent until it has been touched. */
function useMuted(): boolean {
  const [isMuted, setMuted] = useState(false);
  useEffect(() => {
    const context = audio();
    const timer = setInterval(() => setMuted(context.state !== "running"), 500);
    addEventListener("click", audio);
    return () => {
      clearInterval(timer);
      removeEventListener("click", audio);
    };
  }, []);
  return isMuted;
}

function Positions({ knobs, before, device }: { knobs: Knobs; before: Knobs; device?: Device }) {
  return (
    <ul class="positions">
      {Object.entries(knobs).map(([name, value]) => {
        const range = device?.knobs[name];
        const earlier = before[name];
        const stays = earlier === value;
        return (
          <li key={name} class={stays ? "stays" : ""}>
            <span class="name">{name}</span>
            {range && typeof value === "number" && (
              <DialFace
                share={shareOf(range, value)}
                before={typeof earlier === "number" && !stays ? shareOf(range, earlier) : undefined}
              />
            )}
            <strong class="number">{position(value)}</strong>
            <small>{stays ? "stays" : earlier !== undefined && `from ${position(earlier)}`}</small>
          </li>
        );
      })}
    </ul>
  );
}

function Step({ step, steps, device }: { step: OperatorStep; steps: OperatorStep[]; device?: Device }) {
  const { isMember } = useSession();
  const { data: job } = useJob(step.job);
  const isNow = step.state === "now";
  // The daemon forgets the positions as it asks for new ones.
  const last = useRef<{ device?: string; knobs: Knobs }>({ knobs: {} });
  if (device?.confirmed) last.current = { device: device.id, knobs: device.confirmed };
  const before = isNow && last.current.device === step.device ? last.current.knobs : {};
  const confirm = async () => {
    const { discards } = await call<Device>("confirm", { id: step.job, dry_run: true });
    if (!discards.length || window.confirm("This discards a recording that is running. Confirm all the same?")) {
      await call("confirm", { id: step.job });
    }
  };
  const left = steps.filter((one) => one.state !== "confirmed").length;
  return (
    <div class={`card bench ${isNow ? "now" : ""}`}>
      <div role="status">
        <h2>
          {isNow
            ? "Set up"
            : step.state === "confirmed"
              ? job?.state === "running"
                ? "Hands off"
                : "Ready:"
              : "Next:"}{" "}
          {device?.name ?? step.device}
        </h2>
        {isNow && step.preparations.map((text) => <p key={text}>{sentence(text)}</p>)}
        <Positions knobs={step.knobs} before={before} device={device} />
      </div>
      <div class="thumb">
        {isNow && isMember && (
          <Action class="primary huge" run={confirm}>
            Done: record
          </Action>
        )}
        {!isNow && job && <Progress job={job} />}
        <small>
          {left ? `${counted(left, "set-up")} to go` : "This is the last"}, with about{" "}
          {duration(steps.reduce((sum, one) => sum + one.rig_s, 0))} of recording.
        </small>
      </div>
    </div>
  );
}

export function Bench({ route }: { route: Route }) {
  const { status } = useSession();
  const steps = useCall<OperatorStep[]>("operator_steps", {}, on("job", "positions", "reloaded"));
  const devices = useDevices();
  const [hasSound, setSound] = useState(true);
  const [opened] = useState(Date.now());
  const rig = route.query.get("rig") ?? "";
  const own = steps.data?.filter((one) => !rig || one.rig === rig);
  const inState = (state: string) => own?.find((one) => one.state === state);
  const step = inState("now") ?? inState("confirmed") ?? inState("later");
  const asked = step?.state === "now" ? step.job : steps.data && !step ? "nothing" : undefined;
  const isFirst = useRef(true);
  useEffect(() => {
    if (asked && hasSound && !(isFirst.current && asked === "nothing")) chime();
    if (steps.data) isFirst.current = false;
  }, [asked, !steps.data]);
  useWakeLock();
  const isMuted = useMuted();
  const toggle = (isOn: boolean) => {
    setSound(isOn);
    if (isOn) chime();
  };
  return (
    <Page title="Bench" actions={<Check label="Sound" checked={hasSound} onCheck={toggle} />}>
      {status.rigs.length > 1 && (
        <Choice
          label="Rig"
          options={[["", "All rigs"], ...status.rigs.map((one) => one.name)]}
          value={rig}
          onChoose={(name) => goInstead(href("bench", { rig: name }))}
        />
      )}
      {hasSound && isMuted && <Action run={chime}>Tap here, so that this page may chime</Action>}
      <JobList jobs={status.failed.filter((job) => Date.parse(job.finished_at ?? "") > opened)} />
      <Await loaded={steps}>
        {() =>
          step ? (
            <Step step={step} steps={own ?? []} device={devices.data?.find((one) => one.id === step.device)} />
          ) : (
            <Empty title="Nothing needs a person">
              When you <a href={href("measure")}>measure a real device</a>, this page shows where its knobs go, and
              chimes when it is time to turn them. <a href={href("people")}>Open it on your phone</a>, to have it beside
              the pedal.
            </Empty>
          )
        }
      </Await>
    </Page>
  );
}
