/** Buttons and forms that wait for the lab, and show what it refuses. */
import type { ComponentChildren, ComponentProps } from "preact";
import { useEffect, useId, useRef, useState } from "preact/hooks";
import { problemOf } from "../lab/api";
import type { Problem } from "../lab/protocol";
import { Icon } from "./Icon";
import { Notice } from "./layout";
import { complain } from "./toasts";

export function Action(props: { run: () => unknown; class?: string; label?: string; children: ComponentChildren }) {
  const [isBusy, setBusy] = useState(false);
  const click = async () => {
    if (isBusy) return;
    setBusy(true);
    try {
      await props.run();
    } catch (error) {
      complain(error);
    }
    setBusy(false);
  };
  // A button that is disabled would lose the keyboard's focus.
  return (
    <button type="button" class={props.class} aria-label={props.label} aria-disabled={isBusy} onClick={click}>
      {props.children}
    </button>
  );
}

export interface Entries {
  text(name: string): string;
  /** Null for a field that was left empty. */
  number(name: string): number | null;
}

interface FormProps {
  button: string;
  onSubmit: (entries: Entries) => unknown;
  beside?: ComponentChildren;
  children?: ComponentChildren;
}

export function Form({ button, onSubmit, beside, children }: FormProps) {
  const [isBusy, setBusy] = useState(false);
  const [problem, setProblem] = useState<Problem>();
  const submit = async (event: Event) => {
    event.preventDefault();
    if (isBusy) return;
    const data = new FormData(event.currentTarget as HTMLFormElement);
    const text = (name: string) => String(data.get(name) ?? "").trim();
    setBusy(true);
    setProblem(undefined);
    try {
      await onSubmit({ text, number: (name) => (text(name) ? Number(text(name)) : null) });
    } catch (error) {
      setProblem(problemOf(error));
    }
    setBusy(false);
  };
  return (
    <form class="stack" onSubmit={submit}>
      {children}
      {problem && <Notice tone="bad" problem={problem} />}
      <div class="row">
        <button type="submit" class="primary" aria-disabled={isBusy}>
          {button}
        </button>
        {beside}
      </div>
    </form>
  );
}

interface Labelled {
  label: string;
  hint?: string;
}

function Field({ label, hint, control }: Labelled & { control: (ids: object) => ComponentChildren }) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control({ id, "aria-describedby": hint && `${id}-hint` })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Input({ label, hint, ...rest }: Labelled & ComponentProps<"input">) {
  return <Field label={label} hint={hint} control={(ids) => <input {...ids} {...rest} />} />;
}

export function TextArea({ label, hint, ...rest }: Labelled & ComponentProps<"textarea">) {
  return <Field label={label} hint={hint} control={(ids) => <textarea rows={3} {...ids} {...rest} />} />;
}

type Options = (string | [value: string, label: string])[];

const pairs = (options: Options) => options.map((one): [string, string] => (Array.isArray(one) ? one : [one, one]));

interface Choosing extends Labelled {
  options: Options;
  name?: string;
  value?: string;
  onChoose?: (value: string) => void;
}

/** With no `onChoose`, it keeps its own value, and `value` is only where it starts. */
export function Select({ label, hint, options, name, value, onChoose }: Choosing) {
  const [own, setOwn] = useState(value);
  const chosen = (onChoose ? value : own) ?? pairs(options)[0]?.[0];
  const control = (ids: object) => (
    <select {...ids} name={name} value={chosen} onChange={(event) => (onChoose ?? setOwn)(event.currentTarget.value)}>
      {pairs(options).map(([key, text]) => (
        <option key={key} value={key}>
          {text}
        </option>
      ))}
    </select>
  );
  return <Field label={label} hint={hint} control={control} />;
}

/** Radio buttons that look like a row of switches. */
export function Choice({ label, options, value, onChoose, class: style }: Choosing & { class?: string }) {
  const name = useId();
  return (
    <div class={`choice ${style ?? ""}`} role="radiogroup" aria-label={label}>
      {pairs(options).map(([key, text]) => (
        <label key={key}>
          <input type="radio" name={name} checked={key === value} onChange={() => onChoose?.(key)} />
          <span>{text}</span>
        </label>
      ))}
    </div>
  );
}

export function Check(props: { label: string; checked: boolean; onCheck: (checked: boolean) => void }) {
  return (
    <label class="check">
      <input type="checkbox" checked={props.checked} onChange={(event) => props.onCheck(event.currentTarget.checked)} />
      {props.label}
    </label>
  );
}

/** It is open for as long as it is drawn. */
export function Dialog(props: { title: string; onClose: () => void; children: ComponentChildren }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    dialog.current?.showModal();
    dialog.current?.querySelector<HTMLElement>("input, select")?.focus();
    return () => {
      setTimeout(() => opener?.focus());
    };
  }, []);
  return (
    <dialog ref={dialog} aria-label={props.title} onClose={props.onClose}>
      <div class="heading">
        <h2>{props.title}</h2>
        <button type="button" class="plain" aria-label="Close" onClick={props.onClose}>
          <Icon name="close" />
        </button>
      </div>
      {props.children}
    </dialog>
  );
}
