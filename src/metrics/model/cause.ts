import { copyText, thrownText } from '../../support/text.js';
import { withoutQueryValues } from './query-values.js';
import type { RecordedError } from './record.js';

const MAX_TYPE_BYTES = 100;
const MAX_MESSAGE_BYTES = 1000;
/** For the error itself, and again for each of its causes. */
const MAX_STACK_BYTES = 2000;
const MAX_CAUSES = 2;
/** The rest of a longer message is never shown, so it is not searched for values. */
const MAX_SEARCHED = 8000;

type Redact = (text: string) => string;

/** Returns a bounded copy of whatever was thrown, without the values of a query. `redact` gets each text before it is cut. */
export function toRecordedError(thrown: unknown, redact: Redact = (text) => text): RecordedError {
  const isPlain = typeof thrown !== 'object' && typeof thrown !== 'function';
  const message = isPlain ? String(thrown) : (thrownText(thrown, 'message') ?? '');
  const stack = stackOf(thrown, MAX_CAUSES, redact);
  return {
    type: typeOf(thrown),
    message: copyText(redact(withoutValues(message)), MAX_MESSAGE_BYTES),
    ...(stack && { stack }),
  };
}

export function typeOf(thrown: unknown): string {
  const name = thrownText(thrown, 'name');
  const className = name === 'Error' && thrownText(readThrown(thrown, 'constructor'), 'name');
  return copyText(className || name || '_OTHER', MAX_TYPE_BYTES);
}

function stackOf(thrown: unknown, causes: number, redact: Redact): string | undefined {
  const message = thrownText(thrown, 'message') ?? '';
  // Sequelize's stacks start with a bare "Error". So do Bun's, if garbage was collected before they were read.
  const whole = thrownText(thrown, 'stack')?.replace(/^Error(?=\n)/, (bare) =>
    message ? `${thrownText(thrown, 'name') ?? bare}: ${message}` : bare,
  );
  if (!whole) return undefined;
  // A value in the message may look like a frame, and a message may wrap another error's stack.
  const messageAt = message ? whole.indexOf(message) : -1;
  const framesAt = whole.indexOf('\n    at ', messageAt < 0 ? 0 : messageAt + message.length);
  const end = framesAt < 0 ? whole.length : framesAt;
  const frames = redact(whole.slice(end, end + MAX_SEARCHED));
  const start = Math.max(messageAt, 0);
  const head = redact(whole.slice(0, start) + withoutValues(whole.slice(start, end)));
  // A long message must not push the frames out.
  const isLong = frames && head.length > MAX_STACK_BYTES / 4;
  const text = (isLong ? `${head.slice(0, MAX_STACK_BYTES / 8)}…` : head) + frames;
  const cause = causes > 0 && stackOf(readThrown(thrown, 'cause'), causes - 1, redact);
  return copyText(text, MAX_STACK_BYTES) + (cause ? `\nCaused by: ${cause}` : '');
}

function withoutValues(text: string): string {
  // A statement that is cut has lost the dash by which it is known.
  if (text.length <= MAX_SEARCHED) return withoutQueryValues(text);
  return withoutQueryValues(`${text.slice(0, MAX_SEARCHED)} - …`);
}

export function readThrown(thrown: unknown, key: 'constructor' | 'cause'): unknown {
  try {
    return (thrown as Error)[key];
  } catch {
    return undefined;
  }
}
