const RANGE_DB = 60;

const percent = (levelDbfs: number) => `${Math.min(100, Math.max(0, 100 * (1 + levelDbfs / RANGE_DB)))}%`;

interface MeterProps {
  label: string;
  levelDbfs: number;
  heldDbfs?: number;
  /** The stretch in which the held peak should lie. */
  goodDbfs?: [number, number];
}

export function Meter({ label, levelDbfs, heldDbfs, goodDbfs }: MeterProps) {
  const shown = Math.round(Math.min(0, Math.max(-RANGE_DB, heldDbfs ?? levelDbfs)));
  return (
    <div class={`meter ${goodDbfs ? "tall" : ""}`}>
      <meter class="unseen" aria-label={label} min={-RANGE_DB} max={0} value={shown} />
      <div class="unlit" style={{ left: percent(levelDbfs) }} />
      {goodDbfs && (
        <div class="aim" style={{ left: percent(goodDbfs[0]), width: percent(goodDbfs[1] - goodDbfs[0] - RANGE_DB) }} />
      )}
      {heldDbfs !== undefined && <div class="held" style={{ left: percent(heldDbfs) }} />}
    </div>
  );
}
