/** Short messages on what an action did. One of an error stays until it is closed. */
import { useEffect, useState } from "preact/hooks";
import { problemOf } from "../lab/api";
import type { Problem } from "../lab/protocol";
import { Icon } from "./Icon";
import { Notice } from "./layout";

interface Toast {
  problem: Problem;
  tone: "good" | "bad";
  undo?: () => Promise<unknown>;
}

const SHOWN_MS = 8000;
let show: (toast: Toast | null) => void = () => {};

export const tell = (text: string, undo?: Toast["undo"]) => show({ problem: { text }, tone: "good", undo });

export const complain = (error: unknown) => show({ problem: problemOf(error), tone: "bad" });

export function Toasts() {
  const [toast, setToast] = useState<Toast | null>(null);
  show = setToast;
  useEffect(() => {
    const timer = toast?.tone === "good" ? setTimeout(() => setToast(null), SHOWN_MS) : undefined;
    return () => clearTimeout(timer);
  }, [toast]);
  return (
    <div class="toasts" role="status">
      {toast && (
        <Notice problem={toast.problem} tone={toast.tone}>
          {toast.undo && (
            <button type="button" onClick={() => toast.undo?.().then(() => setToast(null), complain)}>
              Undo
            </button>
          )}
          <button type="button" class="plain" aria-label="Close the message" onClick={() => setToast(null)}>
            <Icon name="close" />
          </button>
        </Notice>
      )}
    </div>
  );
}
