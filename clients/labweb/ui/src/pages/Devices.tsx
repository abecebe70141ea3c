/** The inventory's devices, and the form for a patched one. Software devices are written by hand. */
import { useState } from "preact/hooks";
import { call } from "../lab/api";
import { useDevices, useSession } from "../lab/hooks";
import type { Device } from "../lab/protocol";
import { Action, Dialog, type Entries, Form, Input, TextArea } from "../parts/forms";
import { Icon } from "../parts/Icon";
import { Await, Card, Empty, Notice } from "../parts/layout";
import { RigSelect } from "../parts/RigSelect";
import { tell } from "../parts/toasts";
import { href } from "../route";
import { Level } from "./Level";

const KINDS: Record<string, string> = { virtual: "A simulation", command: "A program", netlist: "A simulated circuit" };

const LINE_LEVEL_VOLTS = 10;

const slug = (name: string) =>
  name
    .trim()
    .toLowerCase()
    .replace(/[^\p{L}\p{N}_]+/gu, "-")
    .replace(/^[-_]+|-+$/g, "");

/** Reads "0 to 10" as a pot, and "low, high" as a switch. */
function rangeIn(name: string, text: string, usual: string) {
  const impossible = new Error(`${name} cannot stand at ${usual}. Change its usual position, or leave that empty.`);
  const [, low, high] = /^(-?\d*[.,]?\d+)\s*(?:to|-|–|\.\.+)\s*(-?\d*[.,]?\d+)$/.exec(text) ?? [];
  if (low && high) {
    const [min = 0, max = 0] = [low, high].map((end) => Number(end.replace(",", ".")));
    if (min >= max) throw new Error(`Give the range of ${name} from its lowest position to its highest.`);
    const at = usual ? Number(usual.replace(",", ".")) : null;
    if (at !== null && !(at >= min && at <= max)) throw impossible;
    return { min, max, default: at };
  }
  const positions = text
    .split(",")
    .map((one) => one.trim())
    .filter(Boolean);
  if (positions.length < 2)
    throw new Error(`Give ${name} a range such as "0 to 10", or a switch's positions such as "low, high".`);
  if (usual && !positions.includes(usual)) throw impossible;
  return { positions, default: usual || null };
}

function DeviceForm({ device, onClose }: { device?: Device; onClose: () => void }) {
  const [rows, setRows] = useState(
    Object.entries(device?.knobs ?? {}).map(([name, { min, max, positions, default: usual }], key) => ({
      key,
      name,
      range: positions.join(", ") || `${min} to ${max}`,
      usual: usual === (positions[0] ?? (min + max) / 2) ? "" : String(usual),
    })),
  );
  const save = async ({ text, number }: Entries) => {
    const knobs = rows.map(({ key }) => {
      const written = text(`knob ${key}`);
      const name = device?.knobs[written] ? written : slug(written);
      return [name, rangeIn(written, text(`range ${key}`), text(`usual ${key}`))];
    });
    if (new Set(knobs.map(([name]) => name)).size < knobs.length)
      throw new Error("Two knobs have the same name. Rename one.");
    const volts = number("volts") ?? 1;
    const isRaised = volts > LINE_LEVEL_VOLTS && volts !== device?.safe_input_volts;
    if (isRaised && !confirm(`${volts} V is more than any pedal or amplifier's input takes. Save it all the same?`))
      return;
    await call("set_device", {
      id: device?.id ?? (slug(text("name")) || "device"),
      is_new: !device,
      name: text("name"),
      notes: text("notes") || null,
      rig: text("rig") || undefined,
      patch: { output: number("output"), input: number("input") },
      safe_input_volts: number("volts"),
      warm_up_s: 60 * (number("warm_up") ?? 0) || null,
      knobs: Object.fromEntries(knobs),
    });
    onClose();
  };
  const add = () => setRows([...rows, { key: (rows.at(-1)?.key ?? 0) + 1, name: "", range: "0 to 10", usual: "" }]);
  const channel = { type: "number", min: 1, required: true } as const;
  return (
    <Dialog title={device ? `Edit ${device.name}` : "Add a device"} onClose={onClose}>
      <Form button="Save the device" onSubmit={save}>
        <Input label="Name" name="name" required placeholder="Tube Screamer" defaultValue={device?.name} />
        <RigSelect value={device?.rig} />
        <div class="fields">
          <Input
            label="Fed by the interface's output"
            name="output"
            {...channel}
            defaultValue={String(device?.output ?? 1)}
          />
          <Input label="Recorded on its input" name="input" {...channel} defaultValue={String(device?.input ?? 1)} />
          <Input
            label="Safe level, peak volts"
            hint="A loud guitar gives about 1."
            name="volts"
            type="number"
            step="any"
            min={0.001}
            required
            defaultValue={String(device?.safe_input_volts ?? 1)}
          />
          <Input
            label="Warm-up, minutes"
            hint="For valves."
            name="warm_up"
            type="number"
            step="any"
            min={0}
            defaultValue={String((device?.warm_up_s ?? 0) / 60)}
          />
        </div>
        <Notice
          problem={{
            text: "Never connect an amplifier's speaker jack to the interface. Use a load box's line output.",
          }}
        />
        {rows.map(({ key, name, range, usual }, n) => (
          <div key={key} class="knob-row">
            <Input label={`Knob ${n + 1}`} name={`knob ${key}`} required placeholder="drive" defaultValue={name} />
            <Input label={`Range of knob ${n + 1}`} name={`range ${key}`} required defaultValue={range} />
            <Input label={`Usual position ${n + 1}`} name={`usual ${key}`} placeholder="middle" defaultValue={usual} />
            <Action
              class="plain"
              label={`Remove knob ${n + 1}`}
              run={() => setRows(rows.filter((row) => row.key !== key))}
            >
              <Icon name="close" />
            </Action>
          </div>
        ))}
        <div class="row">
          <Action run={add}>Add a knob</Action>
          <small>For a switch, give its positions as the range: low, high.</small>
        </div>
        <TextArea label="Notes" name="notes" rows={2} defaultValue={device?.notes} />
      </Form>
    </Dialog>
  );
}

export function Devices() {
  const { isAdmin, isMember } = useSession();
  const loaded = useDevices();
  const [edited, setEdited] = useState<Device | "new">();
  const [metered, setMetered] = useState<Device>();
  const remove = async ({ id, name }: Device) => {
    if (!confirm(`Take ${name} out of the lab? Its results stay.`)) return;
    await call("remove_device", { id });
    tell(`Removed ${name}. Its file was kept, under another ending.`);
  };
  return (
    <Card
      title="4. Devices"
      lead="Add a device and its knobs. Then set the input's gain on the meter."
      actions={
        isAdmin && (
          <Action class="primary" run={() => setEdited("new")}>
            Add a device
          </Action>
        )
      }
    >
      <Await loaded={loaded}>
        {(devices) => (
          <>
            {!devices.length && (
              <Empty title="No device yet">A device is a pedal or an amplifier between an output and an input.</Empty>
            )}
            <ul class="list">
              {devices
                .toSorted((a, b) => Number(b.kind === "patch") - Number(a.kind === "patch"))
                .map((device) => (
                  <li key={device.id}>
                    <div class="grow">
                      <a class="title" href={href("measure", { device: device.id })}>
                        {device.name}
                      </a>
                      <small>
                        {KINDS[device.kind] ??
                          `Output ${device.output} to input ${device.input}${device.rig === "main" ? "" : ` of ${device.rig}`}`}
                        {Object.keys(device.knobs).length > 0 && `, with ${Object.keys(device.knobs).join(", ")}`}.
                      </small>
                      {device.unavailable && <Notice problem={{ text: device.unavailable }} />}
                    </div>
                    <div class="row tight">
                      {isMember && device.kind === "patch" && (
                        <Action class="small" label={`Set level: ${device.name}`} run={() => setMetered(device)}>
                          Set level
                        </Action>
                      )}
                      {isAdmin && device.is_editable && (
                        <Action class="small" label={`Edit: ${device.name}`} run={() => setEdited(device)}>
                          Edit
                        </Action>
                      )}
                      {isAdmin && (
                        <Action class="small" label={`Remove: ${device.name}`} run={() => remove(device)}>
                          Remove
                        </Action>
                      )}
                    </div>
                  </li>
                ))}
            </ul>
          </>
        )}
      </Await>
      {edited && <DeviceForm device={edited === "new" ? undefined : edited} onClose={() => setEdited(undefined)} />}
      {metered && <Level device={metered} onClose={() => setMetered(undefined)} />}
    </Card>
  );
}
