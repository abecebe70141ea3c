/** Switches between a device and its models with no gap. All of them play at once, and only one is let through. */
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import type { Clip } from "../lab/protocol";
import { Action, Check, Choice } from "../parts/forms";
import { Icon } from "../parts/Icon";
import { Card } from "../parts/layout";
import { audio, decode, fromDb, takeOver } from "./context";

const CROSSFADE_S = 0.005;
const LOUDNESS_DB = -20;

const isCompared = (clip: Clip) => clip.role === "device" || clip.role === "model";

/** An error keeps the device's gain, so that it is as quiet as it really is. Nothing is made to clip. */
function gainsOf(clips: Clip[], isMatched: boolean): number[] {
  const gains = clips.map((clip) => {
    const isOwn = clip.role === "dry" || (isMatched && clip.role !== "error");
    return clip.volts * fromDb(LOUDNESS_DB - (isOwn ? clip : (clips[0] as Clip)).loudness_db);
  });
  return gains.map((gain) => gain / Math.max(1, ...gains));
}

function shuffled<T>(items: T[]): T[] {
  const keyed = items.map((item) => ({ item, key: Math.random() }));
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
}

/** How likely guessing alone is to get so many right or more. */
function chanceOf(right: number, trials: number, choices: number): number {
  let term = (1 - 1 / choices) ** trials;
  let fewer = 0;
  for (let count = 0; count < right; count++) {
    fewer += term;
    term *= (trials - count) / (count + 1) / (choices - 1);
  }
  return 1 - fewer;
}

function blindVerdict(guesses: boolean[], choices: number): string {
  if (!guesses.length) return "They are shuffled anew after each answer.";
  const right = guesses.filter(Boolean).length;
  const chance = chanceOf(right, guesses.length, choices);
  const odds = `Guessing does as well ${chance < 0.01 ? "under 1" : Math.round(100 * chance)}% of the time.`;
  return `${guesses.at(-1) ? "Right" : "Wrong"}. That is ${right} of ${guesses.length}. ${odds}`;
}

export function Listen({ clips: all }: { clips: Clip[] }) {
  const clips = useMemo(() => all.filter((clip) => clip.role !== "sample"), [all]);
  const compared = clips.filter(isCompared);
  const [gates, setGates] = useState<GainNode[]>();
  const sources = useRef<AudioBufferSourceNode[]>([]);
  const transport = useRef<HTMLDivElement>(null);
  const [place, setPlace] = useState(0);
  const [isMatched, setMatched] = useState(true);
  const [hidden, setHidden] = useState<Clip[]>();
  const [guesses, setGuesses] = useState<boolean[]>([]);
  const [revealed, setRevealed] = useState("");
  const offered = hidden ?? clips;
  const heard = offered[place];

  const stop = () => {
    for (const source of sources.current.splice(0)) source.stop();
    setGates(undefined);
  };
  const start = async () => {
    takeOver(stop);
    // So that the arrow keys switch at once.
    transport.current?.querySelector<HTMLElement>(":checked")?.focus();
    const context = audio();
    const buffers = await Promise.all(clips.map(decode));
    const at = context.currentTime + 0.05;
    sources.current = buffers.map((buffer) => new AudioBufferSourceNode(context, { buffer, loop: true }));
    setGates(
      sources.current.map((source) => {
        const gate = new GainNode(context, { gain: 0 });
        source.connect(gate).connect(context.destination);
        source.start(at);
        return gate;
      }),
    );
  };
  useEffect(() => stop, []);
  useEffect(() => {
    const gains = gainsOf(clips, isMatched);
    for (const [n, gate] of gates?.entries() ?? []) {
      gate.gain.setTargetAtTime(clips[n] === heard ? (gains[n] ?? 0) : 0, gate.context.currentTime, CROSSFADE_S);
    }
  }, [gates, heard, isMatched]);

  const letter = (n: number) => String.fromCharCode(65 + n);
  const hide = (isBlind: boolean) => {
    setHidden(isBlind ? shuffled(compared) : undefined);
    setPlace(0);
    setGuesses([]);
    setRevealed("");
  };
  const hasOneDevice = compared.filter((clip) => clip.role === "device").length === 1;
  const answer = () => {
    if (hasOneDevice) setGuesses([...guesses, heard?.role === "device"]);
    else setRevealed(`${letter(place)} was ${heard?.name}. They are shuffled again.`);
    setHidden(shuffled(compared));
  };
  return (
    <Card title="Listen" lead="Switch while it plays, by a click or with the arrow keys.">
      <div class="row transport" ref={transport}>
        <Action class="primary round" run={gates ? stop : start} label={gates ? "Stop listening" : "Listen"}>
          <Icon name={gates ? "stop" : "play"} />
        </Action>
        <Choice
          class="large"
          label="What you hear"
          options={offered.map((clip, n) => [String(n), hidden ? letter(n) : clip.name])}
          value={String(place)}
          onChoose={(chosen) => setPlace(Number(chosen))}
        />
      </div>
      {compared.length > 1 && (
        <div class="row">
          <Check label="Match loudness" checked={isMatched} onCheck={setMatched} />
          <Check label="Blind" checked={!!hidden} onCheck={hide} />
        </div>
      )}
      {hidden && (
        <div class="row">
          <button type="button" onClick={answer}>
            {hasOneDevice ? `${letter(place)} is the device` : `I prefer ${letter(place)}`}
          </button>
          <span role="status">{hasOneDevice ? blindVerdict(guesses, compared.length) : revealed}</span>
        </div>
      )}
    </Card>
  );
}
