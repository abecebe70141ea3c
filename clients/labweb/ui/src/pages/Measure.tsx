/** Queues a run, a sweep or an exploration, from a form that knows the device's knobs. */
import { useState } from "preact/hooks";
import { call } from "../lab/api";
import { useDevices, useLoaded, useSession } from "../lab/hooks";
import { plan, submit } from "../lab/jobs";
import type { Device, Job, JobRequest, KnobRange, Knobs, KnobValue } from "../lab/protocol";
import { Knob } from "../parts/Dial";
import { Check, Choice, type Entries, Form, Input, Select } from "../parts/forms";
import { Await, Card, Empty, Notice, Page } from "../parts/layout";
import { complain } from "../parts/toasts";
import { go, goInstead, href, type Route } from "../route";
import { counted, duration, position, size, words } from "../text";
import { joinOf } from "./Sweep";

interface Estimate {
  jobs: number;
  duration_s: number;
  disk_bytes?: number;
  operator_steps?: string[];
}

const MODES: Record<string, [label: string, lead: string]> = {
  run: ["One setting", "One model, with the knobs where you set them here."],
  sweep: ["Sweep", "A model of every combination of the positions that you choose."],
  explore: ["Explore", "One model in which the knobs turn. labd measures next where it is least certain."],
};

function spread(range: KnobRange, count: number): KnobValue[] {
  if (range.positions.length) return range.positions;
  return Array.from({ length: count }, (_, n) =>
    Number((range.min + ((range.max - range.min) * n) / (count - 1)).toPrecision(4)),
  );
}

function positionsIn(name: string, text: string, range: KnobRange): KnobValue[] {
  if (range.positions.length) return range.positions;
  const values = text
    .split(/;|,?\s+/)
    .filter(Boolean)
    .map((word) => Number(word.replace(",", ".")));
  if (!values.length || values.some(Number.isNaN)) {
    throw new Error(
      `Give the positions of ${name} as numbers with spaces between them, such as ${spread(range, 3).join(" ")}.`,
    );
  }
  return [...new Set(values)];
}

function outlook(estimate: Estimate, joins: boolean): string {
  const parts = [
    `${counted(estimate.jobs, "setting")}: about ${duration(estimate.duration_s)}`,
    estimate.disk_bytes ? ` and ${size(estimate.disk_bytes)}` : "",
    joins ? ", and a few minutes more for the model with knobs." : ".",
    estimate.disk_bytes ? " A setting that is hard to model takes up to eight minutes more." : "",
    estimate.operator_steps?.length
      ? ` It needs a person at the bench, for ${counted(estimate.operator_steps.length, "set-up")}.`
      : "",
  ];
  return parts.join("");
}

function DeviceForm({ device }: { device: Device }) {
  const { status } = useSession();
  const ranges = Object.entries(device.knobs);
  const [mode, setMode] = useState("run");
  const [knobs, setKnobs] = useState<Knobs>(Object.fromEntries(ranges.map(([name, range]) => [name, range.default])));
  const [moved, setMoved] = useState(ranges.slice(0, 1).map(([name]) => name));
  const [lists, setLists] = useState(
    Object.fromEntries(ranges.map(([name, range]) => [name, spread(range, 5).join(" ")])),
  );
  const [settings, setSettings] = useState(12);
  const [wantsJoin, setWantsJoin] = useState(true);
  const across = mode === "run" ? [] : moved.toSorted();
  const joins = mode === "sweep" && wantsJoin && across.length > 0;
  const common = {
    device: device.id,
    knobs: Object.fromEntries(Object.entries(knobs).filter(([name]) => !across.includes(name))),
  };
  const request: JobRequest =
    mode === "explore" ? { kind: "explore", ...common, across, settings } : { kind: "run", ...common };
  const values = () => {
    if (mode !== "run" && !across.length) throw new Error("No knob moves. Tick at least one.");
    return Object.fromEntries(
      across.map((name) => [name, positionsIn(name, lists[name] ?? "", device.knobs[name] as KnobRange)]),
    );
  };
  // Where the other knobs stand makes no difference to the time.
  const estimate = useLoaded<Estimate>(JSON.stringify([mode, across, lists, settings]), async () => {
    const sweeps = [{ request, values: values() }];
    if (mode !== "explore") return call("estimate", { sweeps });
    const job = await call<Job>("preview", request);
    return {
      jobs: settings,
      operator_steps: device.needs_operator ? Array(settings).fill("") : [],
      duration_s: (Date.parse(job.expected_end ?? "") - Date.parse(job.expected_start ?? "")) / 1000,
    };
  });
  const queue = async (entries: Entries) => {
    const at = entries.text("at") ? new Date(entries.text("at")).toISOString() : null;
    const whole = { ...request, at, tags: words(entries.text("tags")) };
    const sweeps = [{ request: whole, values: values() }];
    if (mode !== "sweep") return go(href(`job/${(await submit(whole)).id}`));
    const sweep = (await plan(sweeps))[0].sweep as string;
    if (joins) await joinOf(sweep, across).catch(complain);
    go(href(`job/${sweep}`));
  };
  return (
    <Form button="Queue it" onSubmit={queue}>
      {device.unavailable && <Notice tone="bad" problem={{ text: device.unavailable }} />}
      {device.kind === "patch" &&
        status.rigs.some((rig) => rig.name === device.rig && rig.interface.startsWith("virtual")) && (
          <Notice
            problem={{
              text: "The interface is a simulation, so this would measure a bare cable. Choose your real one first.",
              code: "reload",
            }}
          />
        )}
      {ranges.length > 0 && (
        <>
          <Choice
            label="What to measure"
            options={Object.entries(MODES).map(([key, [label]]) => [key, label])}
            value={mode}
            onChoose={setMode}
          />
          <p class="soft">{MODES[mode]?.[1]}</p>
          <div class="panel knobs">
            {ranges.map(([name, range]) => (
              <div key={name} class="slot">
                {!across.includes(name) ? (
                  <Knob
                    name={name}
                    range={range}
                    value={knobs[name] ?? 0}
                    onTurn={(value) => setKnobs({ ...knobs, [name]: value })}
                  />
                ) : mode === "sweep" && !range.positions.length ? (
                  <Input
                    label={`Positions of ${name}`}
                    value={lists[name]}
                    onInput={(event) => setLists({ ...lists, [name]: event.currentTarget.value })}
                  />
                ) : (
                  <p>
                    <strong>{name}</strong>
                    <br />
                    {range.positions.join(", ") || `${position(range.min)} to ${position(range.max)}`}
                  </p>
                )}
                {mode !== "run" && (
                  <Check
                    label={`Move ${name}`}
                    checked={moved.includes(name)}
                    onCheck={(isOn) => setMoved(isOn ? [...moved, name] : moved.filter((one) => one !== name))}
                  />
                )}
              </div>
            ))}
          </div>
        </>
      )}
      {mode === "sweep" && (
        <Check label="Also make one model in which these knobs turn" checked={wantsJoin} onCheck={setWantsJoin} />
      )}
      <div class="fields">
        {mode === "explore" && (
          <Input
            label="Settings to measure"
            type="number"
            min={3}
            required
            defaultValue="12"
            onInput={(event) => setSettings(event.currentTarget.valueAsNumber || 3)}
          />
        )}
        <Input label="Start at" hint="Leave it empty to start now." name="at" type="datetime-local" />
        <Input label="Tags" hint="To find the results by, with spaces between them." name="tags" />
      </div>
      <div role="status">
        <Await loaded={estimate}>{(data) => <p>{outlook(data, joins)}</p>}</Await>
      </div>
    </Form>
  );
}

export function Measure({ route }: { route: Route }) {
  const { isMember } = useSession();
  const loaded = useDevices();
  return (
    <Page title="Measure" lead="The lab plays into a device, names its effect, and fits and scores a model.">
      <Await loaded={loaded}>
        {(devices) => {
          const usual =
            devices.find((one) => one.kind === "patch") ?? devices.find((one) => Object.keys(one.knobs).length);
          const device = devices.find((one) => one.id === route.query.get("device")) ?? usual ?? devices[0];
          if (!isMember) return <Empty title="A viewer cannot queue work">Ask an admin to make you a member.</Empty>;
          if (!device) {
            return (
              <Empty title="The lab has no device yet">
                <a href={href("setup")}>Add one</a>, and say where it is plugged in.
              </Empty>
            );
          }
          return (
            <Card title="Device and knobs">
              <div class="fields">
                <Select
                  label="Device"
                  options={devices.map((one) => [one.id, one.name])}
                  value={device.id}
                  onChoose={(id) => goInstead(href("measure", { device: id }))}
                />
              </div>
              <DeviceForm key={JSON.stringify([device.id, device.knobs])} device={device} />
            </Card>
          );
        }}
      </Await>
    </Page>
  );
}
