/** What labd found in a recording, and what it put right. */
import { useCall } from "../lab/hooks";
import type { Artifact } from "../lab/protocol";
import { duration, figure } from "../text";
import { Await, Card, Facts, Notice } from "./layout";

interface CaptureSummary {
  source: string;
  sample_rate: number;
  duration_s: number;
  delay_samples?: number;
  held_back_s?: number;
  spoiled_s?: number;
  retakes?: number;
  top_level_volts?: number;
}

export function Findings({ id, effect }: { id: string; effect?: string }) {
  const loaded = useCall<Artifact<CaptureSummary>>("show", { id });
  return (
    <Card title="What labd found">
      <Await loaded={loaded}>
        {({ summary, suspect }) => {
          const delayMs = (1000 * (summary.delay_samples ?? 0)) / summary.sample_rate;
          const shift = `The wet file was ${figure(Math.abs(delayMs))} ms ${delayMs < 0 ? "early" : "late"}`;
          const warnings = [...(suspect ? [suspect] : []), ...(summary.warnings ?? [])];
          return (
            <>
              <Facts
                facts={[
                  ["Effect", effect],
                  ["Audio", `${duration(summary.duration_s)} at ${figure(summary.sample_rate / 1000)} kHz`],
                  ["Lined up", delayMs ? shift : summary.source === "imported" && "The files were in time"],
                  ["Kept for the score", summary.held_back_s ? `${figure(summary.held_back_s, 2)} s` : ""],
                  ["Left out as faulty", summary.spoiled_s ? `${figure(summary.spoiled_s, 2)} s` : ""],
                  ["Loudest peak played", summary.top_level_volts && `${figure(summary.top_level_volts)} V`],
                  ["Takes recorded again", summary.retakes || ""],
                ]}
              />
              {warnings.map((text) => (
                <Notice key={text} problem={{ text }} />
              ))}
              {!warnings.length && <p class="soft">Nothing is wrong with the recording.</p>}
            </>
          );
        }}
      </Await>
    </Card>
  );
}
