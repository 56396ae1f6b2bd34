// A mount's `redact` fails closed: a text that it could not handle is left out.

import { isPromise } from 'node:util/types';
import type { Details } from '../../support/json.js';
import { copyText } from '../../support/text.js';
import { MAX_PATH_BYTES } from '../../support/url-path.js';
import { toRecordedError } from '../model/cause.js';
import type { Reporter } from '../model/errors.js';
import { ask } from '../model/options.js';
import type { RecordedError } from '../model/record.js';
import type { Facts } from './facts.js';

type Redact = (text: string) => string;

interface Redacting extends Reporter {
  readonly options: { readonly redact?: Redact | undefined };
}

export function redactedPath(mount: Redacting, path: string): string | undefined {
  if (!mount.options.redact) return path;
  // The last step of a path that was cut may be half a secret, which `redact` would not know.
  const isCut = Buffer.byteLength(path) > MAX_PATH_BYTES - 4;
  const text = redacted(mount, isCut ? path.slice(0, path.lastIndexOf('/') + 1) : path);
  return text && copyText(text, MAX_PATH_BYTES);
}

export function withRedactedPath(mount: Redacting, details: Details): Details {
  if (!mount.options.redact) return details;
  const { path: given, ...rest } = details;
  const path = typeof given === 'string' ? redactedPath(mount, given) : undefined;
  return path === undefined ? rest : { path, ...rest };
}

/** This starts again from what was thrown, since `facts.error` is cut already. */
export function redactedError(
  mount: Redacting,
  { error, thrown }: Facts,
): RecordedError | undefined {
  if (!error || !mount.options.redact) return error;
  if (!thrown) return { type: error.type, message: '' };
  return toRecordedError(thrown.value, (text) => redacted(mount, text) ?? '');
}

function redacted(mount: Redacting, text: string): string | undefined {
  const strictly = (): string => {
    const answer: unknown = mount.options.redact?.(text);
    // `ask` knows what to do with a promise.
    if (typeof answer === 'string' || isPromise(answer)) return answer as string;
    throw new TypeError('it must return a string');
  };
  return ask(mount, 'redact', strictly, []);
}
