/** What can be played into a model: the lab's sample, a file, or an input of this computer. */
import type { Clip } from "../lab/protocol";
import { audio, decode } from "./context";

export interface Source {
  output: AudioNode;
  stop(): void;
}

function looped(buffer: AudioBuffer, gain: number): Source {
  const source = new AudioBufferSourceNode(audio(), { buffer, loop: true });
  source.start();
  return { output: source.connect(new GainNode(audio(), { gain })), stop: () => source.stop() };
}

export const fromSample = async (clip: Clip) => looped(await decode(clip), clip.volts);

export async function fromFile(file: File): Promise<Source> {
  const buffer = await audio()
    .decodeAudioData(await file.arrayBuffer())
    .catch(() => Promise.reject(new Error(`This browser cannot read ${file.name}. Choose a WAV or FLAC file.`)));
  return looped(buffer, 1);
}

/** `channel` counts from 0. What a browser does for speech would ruin a guitar, so all of it is off. */
export async function fromInput(deviceId: string, channel: number): Promise<Source> {
  const untouched = { echoCancellation: false, noiseSuppression: false, autoGainControl: false, channelCount: 2 };
  const stream = await navigator.mediaDevices
    .getUserMedia({ audio: { ...untouched, deviceId: deviceId ? { exact: deviceId } : undefined } })
    .catch((error: Error) => {
      throw new Error(
        error.name === "NotAllowedError"
          ? "The browser may not use your input. Allow the microphone for this page, beside its address."
          : "No input could be opened. Connect your interface, and close other programs that hold it.",
      );
    });
  const output = new GainNode(audio());
  audio().createMediaStreamSource(stream).connect(new ChannelSplitterNode(audio())).connect(output, channel);
  const stop = () => {
    for (const track of stream.getTracks()) track.stop();
  };
  return { output, stop };
}
