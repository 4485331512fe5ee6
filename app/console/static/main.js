// Keeps one page on the screen and up to date, and says so when it cannot.

import { Refusal, get, now } from "./api.js";
import { fill, h } from "./dom.js";
import { purge } from "./figures/plot.js";
import { moment } from "./format.js";
import { signInPage } from "./pages/sign-in.js";
import { Refresher } from "./refresher.js";
import { pageAt, refusedPage } from "./router.js";
import { loadSession, session } from "./session.js";
import { Stream } from "./stream.js";
import { byUrgency, isLow } from "./urgency.js";
import { bar } from "./views/bar.js";

const ACTIVE = { state: "active", sort: "time", limit: 1000 };
const main = document.querySelector("main");
const state = { page: null, signedIn: null, live: null, trouble: null, fresh: null, active: [] };
let refresher = null;

const stream = new Stream({
  async mayConnect() {
    await loadSession();
    if (session.signed_in !== state.signedIn) open();
    return session.signed_in;
  },
  onOpen() {
    state.live = true;
    showFrame();
    refresher.soon();
  },
  onEvent(event) {
    if (event.type === "alarm.opened" || event.new_stage) {
      fill(document.getElementById("news"), `Alarm on ${event.line}. ${event.alarm.sentence}`);
    }
    refresher.soon();
  },
  onLost() {
    state.live = false;
    showFrame();
  },
});

function open() {
  state.signedIn = session.signed_in;
  if (!session.signed_in) Object.assign(state, { live: null, trouble: null, active: [] });
  const again = () => refresher.soon();
  const page = session.signed_in
    ? pageAt(location.hash, again)
    : signInPage(() => stream.connect());
  refresher?.stop();
  refresher = new Refresher(() => refresh(page));
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  show(page);
  window.scrollTo(0, 0);
  (main.querySelector("[autofocus]") ?? main).focus({ preventScroll: true });
  if (session.signed_in) refresher.soon();
}

function show(page) {
  state.page = page;
  purge(main);
  main.replaceChildren(page.node);
  showFrame();
}

async function refresh(page) {
  try {
    const active = get("v1/alarms", ACTIVE).then(({ alarms }) => {
      state.active = alarms.sort(byUrgency);
      return alarms;
    });
    await Promise.all([active, page.refresh?.(active)]);
    if (state.page.refused === page) return open(); // its line is there now
    Object.assign(state, { trouble: null, fresh: now() });
  } catch (error) {
    if (!(error instanceof Refusal)) {
      state.trouble = "this page could not be drawn";
      reportError(error);
    } else if (error.status === 401) stream.connect();
    else if (error.status === 0 || error.status >= 429) state.trouble = error.message;
    else if (state.page === page) show({ ...refusedPage(error.message), refused: page });
  }
  showFrame();
}

function showFrame() {
  const stale = state.live === false || state.trouble !== null;
  const since = state.fresh && `This is the state at ${moment(state.fresh)}. `;
  const cause = state.live === false ? "Connection lost. " : `Not up to date: ${state.trouble}. `;
  const waiting = state.active.filter((alarm) => !alarm.acknowledged && !isLow(alarm)).length;
  fill(
    document.getElementById("banner"),
    stale && h("p", h("strong", cause), since, "Trying again."),
  );
  fill(document.getElementById("bar"), bar(state.active, state.live && !stale));
  main.classList.toggle("stale", stale);
  const title = `${state.page?.title ?? "Offline"} · Stagewatch`;
  document.title = waiting ? `▲ ${waiting} · ${title}` : title;
}

document.getElementById("skip").onclick = () => main.focus();
document.addEventListener("visibilitychange", () => session.signed_in && refresher.soon());
window.addEventListener("hashchange", () => state.page && open());
stream.connect();
