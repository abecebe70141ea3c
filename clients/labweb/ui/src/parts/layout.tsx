/** The pieces that every page is laid out with. */
import type { ComponentChildren } from "preact";
import { useEffect } from "preact/hooks";
import type { Loaded } from "../lab/hooks";
import type { Problem } from "../lab/protocol";
import { href } from "../route";
import { sentence } from "../text";

interface Titled {
  title: string;
  lead?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

function Heading({ lead, actions, children }: Omit<Titled, "title">) {
  return (
    <div class="heading">
      {children}
      {actions && <div class="row">{actions}</div>}
      {lead && <p class="soft">{lead}</p>}
    </div>
  );
}

export function Page({ title, children, ...rest }: Titled) {
  useEffect(() => {
    document.title = `${title} · labd`;
  }, [title]);
  return (
    <>
      <Heading {...rest}>
        <h1>{title}</h1>
      </Heading>
      {children}
    </>
  );
}

export function Card({ title, children, ...rest }: Titled) {
  return (
    <section class="card" aria-label={title}>
      <Heading {...rest}>
        <h2>{title}</h2>
      </Heading>
      {children}
    </section>
  );
}

export function Empty({ title, children }: Titled) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <div class="soft">{children}</div>
    </div>
  );
}

/** Where the browser can help, for each code of an error or a warning. */
function remedy({ code, facts = {} }: Problem): [string, string] | undefined {
  const remedies: Record<string, [string, string]> = {
    "give-volts": ["State the volts", href("setup")],
    reload: ["Go to Set-up", href("setup")],
    calibrate: ["Check the loopback", href("setup")],
    confirm: ["Go to the bench", href("bench")],
    operate: ["Go to the bench", href("bench")],
    "list-bookings": ["See the calendar", href("calendar")],
    "make-room": ["See the trash", href("library", { show: "trash" })],
    "measure-first": ["Measure a device", href("measure")],
    "fit-first": ["Find its capture", href("library", { show: "capture", text: String(facts.name) })],
    undelete: ["Open it", href(`result/${facts.id}`)],
    show: ["Open it", href(`result/${facts.id}`)],
    unlock: ["Go to People", href("people")],
  };
  return remedies[code ?? ""];
}

export function Notice(props: { problem: Problem; tone?: "bad" | "warn" | "good"; children?: ComponentChildren }) {
  const { problem, tone = "warn", children } = props;
  const [label, link] = remedy(problem) ?? [];
  return (
    <div class={`notice ${tone}`} role={tone === "bad" ? "alert" : undefined}>
      <p>
        {sentence(problem.text)
          .split("`")
          .map((part, n) => (n % 2 ? <code key={n}>{part}</code> : part))}
      </p>
      {link && link !== location.hash && <a href={link}>{label}</a>}
      {children}
    </div>
  );
}

/** Shows its content once that is there, or else the problem. */
export function Await<T>({
  loaded,
  children,
}: {
  loaded: Loaded<T>;
  children: (data: T) => ComponentChildren;
}): ComponentChildren {
  if (loaded.problem) return <Notice tone="bad" problem={loaded.problem} />;
  return loaded.data === undefined ? <p class="soft loading">Loading…</p> : children(loaded.data);
}

/** The same, where the content is a whole page. */
export function AwaitPage<T>(props: { loaded: Loaded<T>; children: (data: T) => ComponentChildren }) {
  const content = <Await {...props} />;
  return props.loaded.problem ? <Page title="This cannot be shown">{content}</Page> : content;
}

export function Facts({ facts }: { facts: [string, ComponentChildren][] }) {
  return (
    <dl class="facts">
      {facts.map(
        ([name, value]) =>
          (value || value === 0) && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

const TONES: Record<string, string[]> = {
  good: ["done", "pass", "great", "good"],
  warn: ["waiting", "warn", "fair", "suspect"],
  bad: ["failed", "fail", "poor", "bad", "deleted"],
  lit: ["running"],
};

export function Badge({ word }: { word: string }) {
  return <span class={`badge ${Object.keys(TONES).find((tone) => TONES[tone]?.includes(word)) ?? ""}`}>{word}</span>;
}
