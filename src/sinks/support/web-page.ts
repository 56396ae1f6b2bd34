/** Whether an answer is a sign-in page or a web app's fallback, which say 200 to anything. */
export function isWebPage(contentType: string | null | undefined, start: Uint8Array): boolean {
  // Frameworks call an empty or plain answer HTML too.
  return (
    /html/i.test(contentType ?? '') && /^\s*</.test(Buffer.from(start.subarray(0, 1000)).toString())
  );
}
