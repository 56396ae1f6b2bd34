// A secret with a space, a comma or an "&" in it falls apart when its URL is read, and each piece may then
// be quoted as a sink, an option or a value. So no message quotes what follows the start of a secret.

import { MetricsError, metricsError, withoutManual } from '../../metrics/model/errors.js';
import { decode } from './parse.js';

/** An option or a header that holds a secret, also misspelt, or the start of a config with a password. */
const START =
  /(?:tok|tko|toek|head|hedar|key|secret|pass|authori|bearer|basic)[\w-]{0,100}\W|^\W*\w+\b(?=.*@)/is;
const QUOTED = /"(.*?)"(?=[\s.,:]|$)|\[.*?\]|(?<=, not )[^\s"]+(?=\.$)/g;
const WORDS = /[\p{L}\p{N}]+/gu;
const REMEDY =
  'That text may be a part of a secret, so it is not shown. In a URL, write a space as %20, "," as %2C, "&" as %26 and "?" as %3F.';

/** Runs `read`, and rethrows a mistake in `config` without any word that may be secret. */
export function hidingSecrets<T>(config: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const start = START.exec(config);
    if (!start || !(error instanceof MetricsError)) throw error;
    const rest = config.slice(start.index + start[0].length);
    const risky = `${rest} ${decode(rest)}`.toLowerCase();
    const isRisky = (word: string): boolean => risky.includes(word.toLowerCase());
    const message = withoutManual(error.message);
    const hidden = message.replace(QUOTED, (quoted) =>
      quoted.match(WORDS)?.some(isRisky) ? '"…"' : quoted,
    );
    throw hidden === message ? error : metricsError(error.code, `${hidden} ${REMEDY}`);
  }
}
