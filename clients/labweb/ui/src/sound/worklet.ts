/** Runs a model's WebAssembly module on the audio thread. Each message holds the values of all its controls. */

interface Exports {
  memory: WebAssembly.Memory;
  _initialize(): void;
  open(rate: number): number;
  buffer(): number;
  values(): number;
  play(frames: number): void;
}

class ModelProcessor extends AudioWorkletProcessor {
  private model: Exports;
  private samples?: Float32Array;
  private isEnded = false;

  constructor({ processorOptions }: AudioWorkletNodeOptions) {
    super();
    this.model = new WebAssembly.Instance(new WebAssembly.Module(processorOptions.code)).exports as unknown as Exports;
    this.model._initialize();
    if (this.model.open(sampleRate) < 0) throw new Error("The model cannot play at this rate.");
    const values = new Float64Array(this.model.memory.buffer, this.model.values(), processorOptions.values.length);
    values.set(processorOptions.values);
    this.port.onmessage = ({ data }) => {
      if (data) values.set(data);
      else this.isEnded = true;
    };
  }

  process(inputs: Float32Array[][], outputs: Float32Array[][]): boolean {
    const input = inputs[0]?.[0];
    const output = outputs[0]?.[0];
    if (!output) return false;
    this.samples ??= new Float32Array(this.model.memory.buffer, this.model.buffer(), output.length);
    if (input) this.samples.set(input);
    else this.samples.fill(0);
    this.model.play(output.length);
    output.set(this.samples);
    return !this.isEnded;
  }
}

registerProcessor("model", ModelProcessor);
