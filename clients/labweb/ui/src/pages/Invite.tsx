/** Lets a phone or a colleague in, by a QR code with a token that expires. */
import { useState } from "preact/hooks";
import { encode } from "uqr";
import { ask, call } from "../lab/api";
import { announce } from "../lab/events";
import { useSession } from "../lab/hooks";
import type { Token } from "../lab/protocol";
import { Action, type Entries, Form, Input, Select } from "../parts/forms";
import { Card } from "../parts/layout";
import { tell } from "../parts/toasts";
import { when } from "../text";

const LIFETIMES: [string, string][] = [
  ["1", "An hour"],
  ["12", "12 hours"],
  ["168", "A week"],
  ["2160", "90 days"],
];

function QrCode({ text }: { text: string }) {
  const { data, size } = encode(text, { border: 4 });
  const squares = data.flatMap((row, y) => row.map((isDark, x) => (isDark ? `M${x} ${y}h1v1h-1z` : "")));
  return (
    <svg class="qr" viewBox={`0 0 ${size} ${size}`} role="img" aria-label="The link as a QR code">
      <path d={squares.join("")} />
    </svg>
  );
}

export function Invite() {
  const { about, status, isAdmin } = useSession();
  const [made, setMade] = useState<Token>();
  const make = async ({ text, number }: Entries) => {
    const user = text("user") || status.user;
    setMade(
      await call<Token>("add_token", {
        user,
        hours: number("hours"),
        label: user === status.user ? "phone" : "invitation",
      }),
    );
  };
  const open = async () => {
    await ask("network", {});
    announce("missed");
  };
  if (!about.join_url) {
    return (
      <Card title="Add a phone or a colleague" lead="So far only this computer can reach the lab.">
        {about.may_open_to_network ? (
          <>
            <p>Other devices on your network will then reach it too, encrypted, and only with a link from you.</p>
            <div class="row">
              <Action class="primary" run={open}>
                Open it to my network
              </Action>
            </div>
          </>
        ) : (
          <p>Ask whoever runs the lab to open it to the network.</p>
        )}
      </Card>
    );
  }
  const link = `${about.join_url.replace(/\/$/, "")}/?token=${made?.secret}`;
  return (
    <Card
      title="Add a phone or a colleague"
      lead="Whoever has the link acts as that person, until it expires or you revoke it."
    >
      <Form button="Make a link" onSubmit={make}>
        <div class="fields">
          {isAdmin && (
            <Input label="For" hint="Your own name, or a colleague's." name="user" defaultValue={status.user} />
          )}
          <Select label="Lasts" name="hours" options={LIFETIMES} value="12" />
        </div>
      </Form>
      {made && (
        <div class="invitation">
          <QrCode text={link} />
          <div class="stack grow">
            <p>
              Scan it with the phone's camera. It acts as <strong>{made.user}</strong> until {when(made.expires_at)},
              and is shown only now.
            </p>
            <Input label="Link" readOnly value={link} />
            <div class="row">
              <Action run={() => navigator.clipboard.writeText(link).then(() => tell("Copied the link."))}>
                Copy the link
              </Action>
            </div>
            {about.fingerprint && (
              <small>
                The browser will warn once that it does not know this lab's certificate. Go on if its SHA-256 is{" "}
                <code>{about.fingerprint}</code>
              </small>
            )}
          </div>
        </div>
      )}
    </Card>
  );
}
