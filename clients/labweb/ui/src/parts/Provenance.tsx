/** How a result was made, and from what. */
import type { Artifact } from "../lab/protocol";
import { href } from "../route";
import { capitalised, figure, kindNoun, knobText, when } from "../text";
import { Card, Facts } from "./layout";

const UNITS = / (db|dbfs|dbv|hz|ms|s)$/;
const SPELLINGS: Record<string, string> = { db: "dB", dbfs: "dBFS", dbv: "dBV", hz: "Hz" };

const isBrief = (value: unknown) => value !== null && typeof value !== "object" && value !== "" && value !== false;

/** The plain values of a table, with keys such as `noise_dbfs` as people write them. */
export function briefFacts(table: Record<string, unknown> | null): [string, string][] {
  return Object.entries(table ?? {})
    .filter(([key, value]) => isBrief(value) && key !== "request_key")
    .map(([key, value]) => {
      const name = key
        .replaceAll("_", " ")
        .replace("thd n", "THD+N")
        .replace(/\b(esr|thd|mse|lfo)\b/, (word) => word.toUpperCase());
      const unit = UNITS.exec(name)?.[1] ?? "";
      const text = typeof value === "number" ? figure(value) : String(value);
      return [capitalised(name.replace(UNITS, "")), `${text} ${SPELLINGS[unit] ?? unit}`.trim()];
    });
}

const inOneLine = (table: Record<string, unknown> | null) =>
  briefFacts(table)
    .map(([name, value]) => `${name.toLowerCase()} ${value}`)
    .join(", ");

export function Provenance({ artifact }: { artifact: Artifact }) {
  const parents = artifact.lineage ?? [];
  return (
    <Card title="Provenance">
      <Facts
        facts={[
          ["Made", `${when(artifact.created_at)} by ${artifact.user} on ${artifact.host}`],
          [
            "Job",
            <a key="job" href={href(`job/${artifact.job}`)}>
              {artifact.job}
            </a>,
          ],
          [
            "From",
            parents.length > 0 &&
              parents.map((one) => (
                <div key={one.id}>
                  <a href={href(`result/${one.id}`)}>
                    {kindNoun(one.kind)} {one.id}
                  </a>{" "}
                  <small>
                    {knobText(one.knobs)} {one.deleted && "(deleted)"}
                  </small>
                </div>
              )),
          ],
          ["Calibration", inOneLine(artifact.calibration) || "None"],
        ]}
      />
      <details>
        <summary>Interface, options, versions and checksum</summary>
        <Facts
          facts={[
            ["Interface", inOneLine(artifact.interface)],
            ["Options", inOneLine(artifact.options)],
            ["Versions", inOneLine(artifact.versions)],
            ["SHA-256", <code key="sum">{artifact.sha256}</code>],
          ]}
        />
      </details>
    </Card>
  );
}
