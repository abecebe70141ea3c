/** From a bare interface to a device that can be measured. Everything is saved in the inventory's files. */
import { useState } from "preact/hooks";
import { call } from "../lab/api";
import { on } from "../lab/events";
import { useCall, useJob, useLoaded, useSession } from "../lab/hooks";
import { done, problemIn, submit } from "../lab/jobs";
import { type Interface, isFinished, type Settings } from "../lab/protocol";
import { Action, Choice, type Entries, Form, Input, Select } from "../parts/forms";
import { Progress } from "../parts/jobs";
import { AwaitPage, Badge, Card, Notice, Page } from "../parts/layout";
import { tell } from "../parts/toasts";
import { goInstead, href, type Route } from "../route";
import { figure, interfaceName, when } from "../text";
import { Devices } from "./Devices";

interface OfRig {
  rig: string;
  now: Interface;
}

interface SoundCard {
  name: string;
  host_api: string;
  inputs: number;
  outputs: number;
}

const SIMULATION = "virtual";
const keyOf = (card: { name: string; host_api: string }) => JSON.stringify([card.name, card.host_api]);

function ChooseInterface({ rig, now }: OfRig) {
  const [round, setRound] = useState(0);
  const found = useLoaded(
    String(round),
    async () => (await done(await submit({ kind: "interfaces" }))).result.figures?.interfaces as SoundCard[],
  );
  const cards = found.data ?? [];
  const current = now.backend === SIMULATION ? SIMULATION : keyOf(now);
  const [chosen, setChosen] = useState(current);
  const options: [string, string][] = [
    [SIMULATION, "A simulated interface"],
    ...cards
      .filter((card) => card.outputs)
      .map((card): [string, string] => [
        keyOf(card),
        `${card.name} (${card.host_api}, ${card.inputs} in, ${card.outputs} out)`,
      ]),
  ];
  if (!options.some(([key]) => key === current)) options.push([current, `${now.name} (as set now)`]);
  const card = cards.find((one) => keyOf(one) === chosen);
  const sources = cards.filter((one) => one.inputs && one.host_api === card?.host_api);
  const save = async ({ text, number }: Entries) => {
    const [name, host_api]: string[] = chosen === SIMULATION ? [] : JSON.parse(chosen);
    const identity = { backend: name ? "sounddevice" : SIMULATION, name: name || null, host_api: host_api || null };
    const isSame = chosen === current && !text("input_name");
    await call("set_interface", {
      rig,
      ...(isSame ? {} : { ...identity, input_name: text("input_name") || null }),
      sample_rate: number("sample_rate"),
    });
    tell("Saved the interface.");
  };
  return (
    <Form
      button="Save the interface"
      onSubmit={save}
      beside={<Action run={() => setRound(round + 1)}>Look again</Action>}
    >
      <div class="fields">
        <Select label="Audio interface" options={options} value={chosen} onChoose={setChosen} />
        {card && !card.inputs && (
          <Select
            label="Record from"
            name="input_name"
            options={sources.map((one) => one.name)}
            value={now.input_name || undefined}
          />
        )}
        <Select
          label="Sample rate"
          name="sample_rate"
          options={[...new Set([44100, 48000, 88200, 96000, now.sample_rate])].map((rate) => [
            String(rate),
            `${figure(rate / 1000)} kHz`,
          ])}
          value={String(now.sample_rate)}
        />
      </div>
      {found.problem && <Notice problem={found.problem} />}
      {!found.problem && !cards.length && (
        <p class="soft">
          {found.data
            ? "No interface is connected to the lab's computer. Plug one in, and look again."
            : "Looking for interfaces…"}
        </p>
      )}
    </Form>
  );
}

function Volts({ rig, now }: OfRig) {
  const save = async ({ number }: Entries) => {
    await call("set_interface", {
      rig,
      output_dbu: number("output"),
      ...(number("input") === now.input_dbu ? {} : { input_dbu: number("input") }),
    });
    // The lab must also take this in place of an earlier reading.
    await call("state_volts", { rig, output_dbu: number("output") });
    tell("Saved the levels.");
  };
  const level = { type: "number", step: "any", min: -40, max: 40 } as const;
  return (
    <Form button="Save the levels" onSubmit={save}>
      <div class="fields">
        <Input
          label="Maximum output level, dBu"
          hint="From the data sheet. Turn the output's knob right up."
          name="output"
          required
          {...level}
          defaultValue={String(now.output_dbu ?? "")}
        />
        <Input
          label="Maximum input level, dBu"
          hint="Optional. It holds with the input's gain right down."
          name="input"
          {...level}
          defaultValue={String(now.input_dbu ?? "")}
        />
      </div>
    </Form>
  );
}

function Loopback({ rig, now }: OfRig) {
  const [id, setId] = useState<string>();
  const { data: job } = useJob(id);
  const calibrate = async (reset: boolean) => setId((await submit({ kind: "calibration", rig, reset })).id);
  const check = async ({ number }: Entries) => {
    await call("set_interface", { rig, loopback: { output: number("output"), input: number("input") } });
    await calibrate(false);
  };
  const forget = now.loopback && (
    <Action run={() => call("set_interface", { rig, loopback: null })}>I have no loopback</Action>
  );
  const channel = { type: "number", min: 1, required: true } as const;
  return (
    <Form button="Check the loopback" onSubmit={check} beside={forget}>
      <div class="fields">
        <Input
          label="The cable leaves output"
          name="output"
          {...channel}
          defaultValue={String(now.loopback?.output ?? 2)}
        />
        <Input label="and enters input" name="input" {...channel} defaultValue={String(now.loopback?.input ?? 2)} />
      </div>
      {job && !isFinished(job) && <Progress job={job} />}
      {job?.error && <Notice tone="bad" problem={problemIn(job, job.error)} />}
      {job?.state === "done" && job.result.verdict !== "fail" && (
        <Notice tone="good" problem={{ text: "The loopback is sound." }} />
      )}
      {job?.result.warnings.map((text) => (
        <Notice key={text} tone={job.result.verdict === "fail" ? "bad" : "warn"} problem={{ text }}>
          {problemIn(job, text).code === "reset-calibration" && (
            <Action run={() => calibrate(true)}>Accept the change</Action>
          )}
        </Notice>
      ))}
    </Form>
  );
}

export function SetUp({ route }: { route: Route }) {
  const { status, isAdmin } = useSession();
  const loaded = useCall<Settings>("settings", {}, on("reloaded"));
  const chosen = status.rigs.find((one) => one.name === route.query.get("rig")) ?? status.rigs[0];
  const { name: rig, calibration, output_volts: volts } = chosen;
  const addRig = async ({ text }: Entries) => {
    await call("set_interface", { rig: text("rig"), is_new: true, backend: SIMULATION });
    goInstead(href("setup", { rig: text("rig") }));
    scrollTo(0, 0);
  };
  const reload = async () => {
    await call("reload");
    tell("The lab has read its files again.");
  };
  return (
    <AwaitPage loaded={loaded}>
      {({ folder, rigs: { [rig]: now } }) =>
        now && (
          <Page
            title="Set-up"
            lead={`All of this is kept in ${folder}, which you can also edit by hand.`}
            actions={isAdmin && <Action run={reload}>Read the files again</Action>}
          >
            {!isAdmin && <Notice problem={{ text: "Only an admin can change the set-up." }} />}
            {status.rigs.length > 1 && (
              <Choice
                label="Rig"
                options={status.rigs.map((one) => one.name)}
                value={rig}
                onChoose={(name) => goInstead(href("setup", { rig: name }))}
              />
            )}
            <Card title="1. Interface" lead={`Now ${interfaceName(chosen.interface)}.`}>
              {isAdmin && <ChooseInterface key={rig + keyOf(now)} rig={rig} now={now} />}
            </Card>
            <Card
              title="2. Volts"
              lead={
                now.backend === SIMULATION
                  ? "A simulation's volts are known. A real interface's must be stated here before any device is played into."
                  : volts
                    ? `Full scale is ${figure(volts)} V peak. With that, the lab keeps each device under its safe level.`
                    : "Nothing is played into a device until the lab knows how loud the interface is."
              }
              actions={<Badge word={volts ? "done" : "waiting"} />}
            >
              {isAdmin && now.backend !== SIMULATION && <Volts key={rig + keyOf(now)} rig={rig} now={now} />}
            </Card>
            <Card
              title="3. Loopback"
              lead="A plain cable from a spare output to a spare input lets the lab measure the interface itself."
              actions={
                calibration && (
                  <a href={href(`result/${calibration.id}`)}>
                    {when(calibration.time)} <Badge word={calibration.verdict} />
                  </a>
                )
              }
            >
              {isAdmin && <Loopback key={rig} rig={rig} now={now} />}
            </Card>
            <Devices />
            {isAdmin && (
              <Card title="The lab">
                <Form button="Rename" onSubmit={({ text }) => call("rename_lab", { name: text("name") })}>
                  <div class="fields">
                    <Input label="Name of the lab" name="name" required defaultValue={status.lab} />
                  </div>
                </Form>
                <details>
                  <summary>A second interface can record at the same time</summary>
                  <Form button="Add a rig" onSubmit={addRig}>
                    <div class="fields">
                      <Input label="Name of the rig" name="rig" required placeholder="amps" />
                    </div>
                  </Form>
                </details>
              </Card>
            )}
          </Page>
        )
      }
    </AwaitPage>
  );
}
