/** Plays the model itself in the browser: the plugin's own code, compiled to WebAssembly. */
import { useEffect, useRef, useState } from "preact/hooks";
import { useMadeFile } from "../lab/jobs";
import type { Clip, Knobs } from "../lab/protocol";
import { Knob } from "../parts/Dial";
import { Action, Check, Choice, Input, Select } from "../parts/forms";
import { Icon } from "../parts/Icon";
import { Progress } from "../parts/jobs";
import { Card, Notice } from "../parts/layout";
import { Meter } from "../parts/Meter";
import { complain } from "../parts/toasts";
import { audio, takeOver } from "./context";
import { fromFile, fromInput, fromSample, type Source } from "./sources";

interface Control {
  name: string;
  low: number;
  high: number;
  default: number;
  unit: string;
  positions: string[];
}

interface Module {
  code: ArrayBuffer;
  controls: Control[];
  model_controls: number;
  presets: Record<string, number[]>;
}

// The plugin's own controls follow the model's, in this order.
const [INPUT_GAIN, OUTPUT_GAIN, BYPASS, OUTPUT_MODE] = [0, 1, 2, 5];
const NORMALISED = 2;

async function readModule(response: Response): Promise<Module> {
  const code = await response.arrayBuffer();
  const [about] = WebAssembly.Module.customSections(await WebAssembly.compile(code), "labd");
  return { code, ...JSON.parse(new TextDecoder().decode(about)) };
}

function OutputMeter({ analyser }: { analyser?: AnalyserNode }) {
  const [levelDbfs, setLevel] = useState(-100);
  useEffect(() => {
    setLevel(-100);
    if (!analyser) return;
    const samples = new Float32Array(analyser.fftSize);
    const timer = setInterval(() => {
      analyser.getFloatTimeDomainData(samples);
      setLevel(20 * Math.log10(samples.reduce((most, sample) => Math.max(most, Math.abs(sample)), 1e-5)));
    }, 60);
    return () => clearInterval(timer);
  }, [analyser]);
  return <Meter label="Output level in dBFS" levelDbfs={levelDbfs} />;
}

interface PlayerProps {
  sample?: Clip;
  onTurn: (knobs: Knobs) => void;
}

function Pedal({ module, sample, onTurn }: PlayerProps & { module: Module }) {
  const own = module.model_controls;
  const [values, setValues] = useState(() =>
    module.controls.map((control, n) => (n === own + OUTPUT_MODE ? NORMALISED : control.default)),
  );
  const [kind, setKind] = useState("sample");
  const [file, setFile] = useState<File>();
  const [input, setInput] = useState({ id: "", channel: "0" });
  const [inputs, setInputs] = useState<MediaDeviceInfo[]>([]);
  const [analyser, setAnalyser] = useState<AnalyserNode>();
  const playing = useRef<{ node: AudioWorkletNode; source: Source } | null>(null);
  const turn = useRef(0);

  const stop = () => {
    turn.current++;
    playing.current?.source.stop();
    playing.current?.node.port.postMessage(null);
    playing.current?.node.disconnect();
    playing.current = null;
    setAnalyser(undefined);
  };
  const openSource = () => {
    if (kind === "input") return fromInput(input.id, Number(input.channel));
    if (kind === "file" && file) return fromFile(file);
    if (kind === "sample" && sample) return fromSample(sample);
    throw new Error(kind === "file" ? "Choose a recording first." : "The sample is not there yet. Wait a moment.");
  };
  const start = async () => {
    takeOver(stop);
    const ownTurn = turn.current;
    const context = audio();
    await context.audioWorklet.addModule("built/worklet.js");
    const source = await openSource();
    // The page may have been left while the browser asked for the input.
    if (turn.current !== ownTurn) return source.stop();
    const node = new AudioWorkletNode(context, "model", {
      channelCount: 1,
      channelCountMode: "explicit",
      outputChannelCount: [1],
      processorOptions: { code: module.code, values },
    });
    node.onprocessorerror = () => complain("This browser could not run the model. Update it, or download the plugin.");
    playing.current = { node, source };
    const meter = new AnalyserNode(context);
    source.output.connect(node).connect(meter).connect(context.destination);
    setAnalyser(meter);
    if (kind === "input") {
      setInputs((await navigator.mediaDevices.enumerateDevices()).filter((one) => one.kind === "audioinput"));
    }
  };
  useEffect(() => stop, [kind, file, input]);

  const change = (next: number[]) => {
    setValues(next);
    playing.current?.node.port.postMessage(next);
    const turned = module.controls
      .slice(0, own)
      .map((control, n) => [control.name, control.positions[next[n] ?? 0] ?? next[n]]);
    onTurn(Object.fromEntries(turned));
  };
  const knob = (n: number) => {
    const { name, low, high, unit, positions } = module.controls[n] as Control;
    const value = values[n] ?? 0;
    return (
      <Knob
        key={name}
        name={name}
        unit={unit}
        range={{ min: low, max: high, default: 0, positions }}
        value={positions[value] ?? value}
        onTurn={(to) => change(values.with(n, typeof to === "string" ? positions.indexOf(to) : to))}
      />
    );
  };
  return (
    <>
      <div class="row transport">
        <Action class="primary round" run={analyser ? stop : start} label={analyser ? "Stop playing" : "Play"}>
          <Icon name={analyser ? "stop" : "play"} />
        </Action>
        <Choice
          label="What goes in"
          options={[
            ["sample", "Sample"],
            ["file", "Your recording"],
            ["input", "Live guitar"],
          ]}
          value={kind}
          onChoose={setKind}
        />
        <Check
          label="Bypass"
          checked={values[own + BYPASS] === 1}
          onCheck={(isOn) => change(values.with(own + BYPASS, Number(isOn)))}
        />
      </div>
      {kind === "file" && (
        <Input
          label="A dry recording"
          hint="It stays on this computer."
          type="file"
          accept="audio/*"
          onChange={(event) => setFile(event.currentTarget.files?.[0])}
        />
      )}
      {kind === "input" && (
        <div class="fields">
          <Select
            label="Interface"
            hint="Wear headphones: a microphone would feed back."
            options={[
              ["", "The system's default"],
              ...inputs.map((one): [string, string] => [one.deviceId, one.label]),
            ]}
            value={input.id}
            onChoose={(id) => setInput({ ...input, id })}
          />
          <Select
            label="Input"
            options={[
              ["0", "1"],
              ["1", "2"],
            ]}
            value={input.channel}
            onChoose={(channel) => setInput({ ...input, channel })}
          />
        </div>
      )}
      <div class="panel">
        <div class="knobs">{[own + INPUT_GAIN, ...Array(own).keys(), own + OUTPUT_GAIN].map(knob)}</div>
        <OutputMeter analyser={analyser} />
      </div>
      <div class="row tight">
        {Object.entries(module.presets).map(([name, preset]) => (
          <button
            key={name}
            type="button"
            class="small"
            onClick={() => change([...preset.slice(0, own), ...values.slice(own)])}
          >
            {name}
          </button>
        ))}
      </div>
    </>
  );
}

export function Player({ model, ...rest }: PlayerProps & { model: string }) {
  const { data, problem, job } = useMadeFile({ kind: "export", id: model, format: "wasm" }, readModule);
  return (
    <Card title="Play the model" lead="This is the plugin's own code, running in your browser.">
      {problem && <Notice problem={problem} />}
      {data ? <Pedal module={data} {...rest} /> : job && !problem && <Progress job={job} />}
    </Card>
  );
}
