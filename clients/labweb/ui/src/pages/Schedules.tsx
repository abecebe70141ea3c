/** Jobs that repeat. */
import { useState } from "preact/hooks";
import { call } from "../lab/api";
import { on } from "../lab/events";
import { useCall, useDevices, useSession } from "../lab/hooks";
import type { Knobs } from "../lab/protocol";
import { Action, Dialog, type Entries, Form, Input, Select } from "../parts/forms";
import { Await, Card, Empty, Notice } from "../parts/layout";
import { RigSelect } from "../parts/RigSelect";
import { kindName, knobText, when } from "../text";

interface Schedule {
  id: string;
  user: string;
  request: { kind: string; device?: string | null; rig?: string | null; knobs?: Knobs };
  every: string | null;
  cron: string | null;
  zone: string;
  next_at: string;
  warnings: string[];
}

const DAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

function timing({ every, cron, zone }: Schedule): string {
  if (every) return `Every ${every}`;
  const [, minute, hour, day] = /^(\d+) (\d+) \* \* ([0-6*])$/.exec(cron ?? "") ?? [];
  return minute
    ? `Every ${DAYS[Number(day)] ?? "day"} at ${hour}:${minute.padStart(2, "0")} (${zone})`
    : `By the crontab ${cron} (${zone})`;
}

function ScheduleForm({ onClose }: { onClose: () => void }) {
  const devices = useDevices().data ?? [];
  const [kind, setKind] = useState("calibration");
  const [day, setDay] = useState("*");
  const add = async ({ text }: Entries) => {
    const [hour, minute] = text("time").split(":").map(Number);
    const repeat = day === "hours" ? { every: `${text("hours")}h` } : { cron: `${minute} ${hour} * * ${day}` };
    const request = kind === "calibration" ? { kind, rig: text("rig") || null } : { kind, device: text("device") };
    await call("add_schedule", { request, ...repeat, zone: Intl.DateTimeFormat().resolvedOptions().timeZone });
    onClose();
  };
  return (
    <Dialog title="Add a schedule" onClose={onClose}>
      <Form button="Add" onSubmit={add}>
        <Select
          label="Job"
          options={["calibration", "time-variance", "run"].map((one) => [one, kindName(one)])}
          value={kind}
          onChoose={setKind}
        />
        {kind === "calibration" && <RigSelect />}
        {kind !== "calibration" && (
          <Select label="Device" name="device" options={devices.map((one) => [one.id, one.name])} />
        )}
        <div class="fields">
          <Select
            label="Repeat"
            options={[
              ["*", "Every day"],
              ...DAYS.map((name, n): [string, string] => [String(n), `Every ${name}`]),
              ["hours", "Every few hours"],
            ]}
            value={day}
            onChoose={setDay}
          />
          {day === "hours" ? (
            <Input key="hours" label="Hours" name="hours" type="number" min={1} required defaultValue="6" />
          ) : (
            <Input key="time" label="At" name="time" type="time" required defaultValue="03:00" />
          )}
        </div>
      </Form>
    </Dialog>
  );
}

export function Schedules() {
  const { isMember, mayChange } = useSession();
  const loaded = useCall<Schedule[]>("schedules", {}, on("schedules", "reloaded"));
  const [isAdding, setAdding] = useState(false);
  return (
    <Card title="Schedules" actions={isMember && <Action run={() => setAdding(true)}>Add a schedule</Action>}>
      <Await loaded={loaded}>
        {(schedules) =>
          schedules.length ? (
            <ul class="list">
              {schedules.map((one) => (
                <li key={one.id}>
                  <div class="grow">
                    <span class="title">
                      {kindName(one.request.kind)}{" "}
                      {(one.request.device ?? one.request.rig) && `of ${one.request.device ?? one.request.rig}`}{" "}
                      {knobText(one.request.knobs ?? {})}
                    </span>
                    <small>
                      {timing(one)}, {one.user === "(lab)" ? "from lab.toml" : `by ${one.user}`}. Next:{" "}
                      {when(one.next_at)}.
                    </small>
                    {one.warnings.map((text) => (
                      <Notice key={text} problem={{ text }} />
                    ))}
                  </div>
                  {mayChange(one) && one.user !== "(lab)" && (
                    <Action class="small" run={() => call("remove_schedule", { id: one.id })}>
                      Remove
                    </Action>
                  )}
                </li>
              ))}
            </ul>
          ) : (
            <Empty title="Nothing repeats">
              A calibration every night tells you of a loose cable before it spoils your work.
            </Empty>
          )
        }
      </Await>
      {isAdding && <ScheduleForm onClose={() => setAdding(false)} />}
    </Card>
  );
}
