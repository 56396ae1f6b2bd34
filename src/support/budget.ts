/** A holder this small is not counted, since Node keeps about as much for any open connection. */
export const FREE_BYTES = 8000;

/** A bound on the bytes that many holders keep together. Those that have held longest give way first. */
export class Budget<Holder> {
  private readonly held = new Map<Holder, number>();
  private bytes = 0;
  private isRelieving = false;

  constructor(
    private readonly maxBytes: number,
    /** Must bring the holder down to `FREE_BYTES`. */
    private readonly relieve: (holder: Holder) => void,
  ) {}

  /** Says how much the holder keeps now. */
  hold(holder: Holder, bytes: number): void {
    if (bytes <= FREE_BYTES) return this.release(holder);
    this.bytes += bytes - (this.held.get(holder) ?? 0);
    this.held.set(holder, bytes);
    while (this.bytes > this.maxBytes && !this.isRelieving) {
      const oldest = this.held.keys().next().value as Holder;
      this.isRelieving = true;
      try {
        this.relieve(oldest);
      } finally {
        this.isRelieving = false;
      }
      this.release(oldest);
    }
  }

  private release(holder: Holder): void {
    if (this.bytes === 0) return;
    this.bytes -= this.held.get(holder) ?? 0;
    this.held.delete(holder);
  }
}
