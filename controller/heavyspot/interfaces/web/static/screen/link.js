// The latest view of the stand, how old it is, and the way back for commands.

const POLL_MS = 200;
const LOST_MS = 1500;

export const link = { view: null, askedMs: Date.now() };

const token = () => ({ "X-Heavyspot-Token": link.view?.token ?? "" });

export async function poll(after) {
  // By the calendar clock, which also runs while a phone sleeps.
  const askedMs = Date.now();
  try {
    // With the token it also says that a person can see the page.
    const response = await fetch("api/view", { headers: document.hidden ? {} : token(), signal: AbortSignal.timeout(3000) });
    if (response.ok) Object.assign(link, { view: await response.json(), askedMs });
  } catch {
    // The view grows old, and the page says so.
  }
  setTimeout(poll, POLL_MS, after);
  after();
}

// "server", "stand" or null.
export function whatIsLost() {
  const silentMs = Math.abs(Date.now() - link.askedMs);
  if (silentMs > LOST_MS) return "server";
  if (!link.view || link.view.needs_login) return null;
  return link.view.age_s === null || link.view.age_s + silentMs / 1000 > link.view.lost_s ? "stand" : null;
}

// The answer is empty, or has a `refusal`. Nothing is ever sent twice.
export async function post(path, body) {
  try {
    const response = await fetch(`api/${path}`, {
      method: "POST",
      headers: { "Content-Type": "application/json", ...token() },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(6000),
    });
    return response.ok ? await response.json() : { refusal: "refused", detail: await response.text() };
  } catch {
    return { refusal: "unanswered" };
  }
}
