/** A knob, drawn as a pedal's is: 300 degrees from seven to five o'clock. */
import { useId, useRef } from "preact/hooks";
import type { KnobRange, KnobValue } from "../lab/protocol";
import { position } from "../text";
import { Choice } from "./forms";

const SWING_DEGREES = 300;
const DRAG_PIXELS = 180;

function point(share: number, radius: number): string {
  const angle = ((share - 0.5) * SWING_DEGREES * Math.PI) / 180;
  return `${(50 + radius * Math.sin(angle)).toFixed(2)} ${(50 - radius * Math.cos(angle)).toFixed(2)}`;
}

const arc = (share: number) => `M${point(0, 41)}A41 41 0 ${share * SWING_DEGREES > 180 ? 1 : 0} 1 ${point(share, 41)}`;

const TICKS = Array.from({ length: 11 }, (_, n) => `M${point(n / 10, 46)}L${point(n / 10, 49)}`).join("");

/** `share` runs from 0 to 1. `before` is where the knob stood, if it has to be turned. */
export function DialFace({ share, before }: { share: number; before?: number }) {
  return (
    <svg class="dial" viewBox="0 0 100 100" aria-hidden="true">
      <path class="ticks" d={TICKS} />
      <path class="track" d={arc(1)} />
      <path class="turned" d={arc(share)} />
      <circle class="skirt" cx="50" cy="50" r="33" />
      <circle class="cap" cx="50" cy="50" r="26" />
      {before !== undefined && <path class="before" d={`M${point(before, 8)}L${point(before, 31)}`} />}
      <path class="pointer" d={`M${point(share, 8)}L${point(share, 31)}`} />
    </svg>
  );
}

export const shareOf = (range: KnobRange, value: number) => (value - range.min) / (range.max - range.min || 1);

/** A step of about a hundredth of the range, in round numbers. */
const stepOf = (range: KnobRange) => 10 ** Math.floor(Math.log10((range.max - range.min || 1) / 50));

interface KnobProps {
  name: string;
  range: KnobRange;
  value: KnobValue;
  unit?: string;
  onTurn: (value: KnobValue) => void;
}

/** The dial can be dragged. The slider under it is the control that keyboards and screen readers use. */
export function Knob({ name, range, value, unit, onTurn }: KnobProps) {
  const id = useId();
  const grip = useRef({ x: 0, y: 0, value: 0 });
  if (range.positions.length) {
    return (
      <div class="knob switch">
        <span class="name">{name}</span>
        <Choice label={name} options={range.positions} value={String(value)} onChoose={onTurn} />
      </div>
    );
  }
  const step = stepOf(range);
  const turn = (wanted: number) =>
    onTurn(Math.min(range.max, Math.max(range.min, Number((Math.round(wanted / step) * step).toPrecision(10)))));
  const grab = (event: PointerEvent) => {
    (event.currentTarget as Element).setPointerCapture(event.pointerId);
    grip.current = { x: event.clientX, y: event.clientY, value: Number(value) };
  };
  const drag = (event: PointerEvent) => {
    if (!(event.currentTarget as Element).hasPointerCapture(event.pointerId)) return;
    const pixels = event.clientX - grip.current.x + grip.current.y - event.clientY;
    turn(grip.current.value + (pixels / DRAG_PIXELS) * (range.max - range.min));
  };
  const text = `${position(value)} ${unit ?? ""}`.trim();
  return (
    <div class="knob">
      <label class="name" for={id}>
        {name}
      </label>
      <div class="grip" onPointerDown={grab} onPointerMove={drag}>
        <DialFace share={shareOf(range, Number(value))} />
      </div>
      <span class="reading" aria-hidden="true">
        {text}
      </span>
      <input
        id={id}
        type="range"
        min={Math.floor(range.min / step + 1e-9) * step}
        max={Math.ceil(range.max / step - 1e-9) * step}
        step={step}
        value={value}
        aria-valuetext={text}
        onInput={(event) => turn(event.currentTarget.valueAsNumber)}
      />
    </div>
  );
}
