/** Spells out control characters, so that text cannot steer a terminal or forge a line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Names a value in a message, in bounded time and without running any of its code. */
export function quote(value: unknown): string {
  if (typeof value === 'string') {
    return `"${printable(value.slice(0, 160))}${value.length > 160 ? '…' : ''}"`;
  }
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return 'an object';
  return printable(String(value).slice(0, 160));
}

/**
 * A well-formed copy of at most `maxBytes` of UTF-8, cut between characters. Being a copy, it
 * does not keep alive a larger string that the text was sliced from.
 */
export function copyText(text: string, maxBytes: number): string {
  const bytes = Buffer.from(text.slice(0, maxBytes + 1));
  let end = Math.min(bytes.length, maxBytes);
  while (((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
  return bytes.toString('utf8', 0, end);
}

/** A text property of whatever was thrown, which may be anything. */
export function thrownText(
  thrown: unknown,
  key: 'name' | 'message' | 'stack' | 'code',
): string | undefined {
  try {
    const text = (thrown as NodeJS.ErrnoException | undefined)?.[key];
    return typeof text === 'string' && text !== '' ? text : undefined;
  } catch {
    return undefined;
  }
}

/** Gives a capital to words that may also stand inside a sentence. */
export function asSentence(text: string): string {
  return text.replace(/^./, (letter) => letter.toUpperCase());
}
