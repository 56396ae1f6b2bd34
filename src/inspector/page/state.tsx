// These say whether the page can be believed: in a word for the header, and in full in a banner.

import type { JSX } from 'preact';
import type { Answer, Failure } from './api.js';
import { isReport } from './api.js';
import { clock } from './parts.js';

export interface State {
  status: Answer | undefined;
  failure: Failure | undefined;
  isHeld: boolean;
  /** This is why the app refused the last button. */
  refusal: string;
}

export function StateWord(state: State): JSX.Element {
  const [text, tone] = wordOf(state);
  return (
    <span role="status" class={`state ${tone}`}>
      {text}
    </span>
  );
}

function wordOf({ status, failure, isHeld }: State): [text: string, tone: string] {
  if (isReport) return [`Report of ${clock(status?.now ?? 0, true)}`, 'muted'];
  if (failure === 403) return ['Locked out', 'bad'];
  if (failure !== undefined) return [failure === 'silent' ? 'No answer' : 'Offline', 'bad'];
  if (!status) return ['Loading', 'muted'];
  if (status.state === 'frozen' || status.state === 'crashed')
    return [`App ${status.state}`, 'bad'];
  if (status.state !== 'running') return ['App not running', 'warn'];
  if (status.isPaused) return ['Stopped', 'warn'];
  return isHeld ? ['Held', 'warn'] : ['Live', 'good'];
}

/** The first line stays in sight as the page scrolls. */
export function Banners({ status, failure, isHeld, refusal }: State): JSX.Element {
  const note = (text: string): Answer['notices'][number] => ({ text, isAlarm: false });
  const all = [
    ...[failure !== undefined && describe(failure, status), refusal].flatMap((text) =>
      text ? { text, isAlarm: true } : [],
    ),
    ...(status?.notices ?? []),
    ...(status?.isPaused ? [note('Recording is stopped, so new requests do not count.')] : []),
  ];
  const isHeldAlone = isHeld && all.length === 0;
  return (
    <>
      {all.map(({ text, isAlarm }, i) => (
        <p
          key={i}
          class={`card ${isAlarm ? 'problem' : 'note'} ${i === 0 && !isReport ? 'pinned' : ''}`}
        >
          {text} {i === 0 && failure === 403 && <a href={location.pathname}>Enter the token</a>}
        </p>
      ))}
      {isHeldAlone && <p class="card note floating">This view is held.</p>}
    </>
  );
}

function describe(failure: Failure, status: Answer | undefined): string {
  if (failure === 403)
    return 'The app no longer lets this page in. If it restarted, open the new link that it printed.';
  const what =
    failure === 'silent'
      ? 'The app does not answer, so its event loop may be blocked.'
      : 'The app cannot be reached.';
  return status ? `${what} This is its data of ${clock(status.now)}.` : what;
}
