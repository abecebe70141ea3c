/** For a browser that has no token, or that the lab turns away. */
import type { Problem } from "../lab/protocol";
import { Form, Input } from "../parts/forms";
import { Notice } from "../parts/layout";

export function SignIn({ problem }: { problem?: Problem }) {
  const open = (text: string) => {
    location.search = `?token=${encodeURIComponent(/token=(\w+)/.exec(text)?.[1] ?? text)}`;
  };
  return (
    <main class="alone">
      <div class="card">
        <img src="icon.svg" alt="" width="48" height="48" />
        <h1>{problem?.code === "away" ? "Waiting for the lab" : "This lab needs your link"}</h1>
        {problem && <Notice tone="bad" problem={problem} />}
        {problem?.code !== "away" && (
          <>
            <p class="soft">
              Open the link that <code>labd web</code> printed, or scan a code from the People page. In a shared lab, an
              admin gives you one.
            </p>
            <Form button="Come in" onSubmit={(entries) => open(entries.text("link"))}>
              <Input label="Link or token" name="link" required autocomplete="off" />
            </Form>
          </>
        )}
      </div>
    </main>
  );
}
