/** The page's one audio context, and the rule that only one thing plays at a time. */
import type { Clip } from "../lab/protocol";

let context: AudioContext | undefined;
let stopPlaying = () => {};

/** Call it in answer to a click: a browser lets a page sound only after one. */
export function audio(): AudioContext {
  context ??= new AudioContext({ latencyHint: "interactive" });
  context.resume();
  return context;
}

export function takeOver(stop: () => void) {
  stopPlaying();
  stopPlaying = stop;
}

export const decode = (clip: Clip) =>
  audio().decodeAudioData(Uint8Array.from(atob(clip.flac), (letter) => letter.charCodeAt(0)).buffer);

export const fromDb = (levelDb: number) => 10 ** (levelDb / 20);

/** Two rising notes, for somebody who is not looking. */
export function chime() {
  const context = audio();
  for (const [n, frequency] of [880, 1320].entries()) {
    const start = context.currentTime + 0.16 * n;
    const note = new OscillatorNode(context, { frequency });
    const envelope = new GainNode(context, { gain: 0 });
    envelope.gain.setTargetAtTime(0.4, start, 0.004).setTargetAtTime(0, start + 0.05, 0.12);
    note.connect(envelope).connect(context.destination);
    note.start(start);
    note.stop(start + 1);
  }
  navigator.vibrate?.(200);
}
