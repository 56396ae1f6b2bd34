/** A stretch that a child may yet turn out to have covered. */
export interface Gap {
  since: number;
  coveredMs: number;
}

/** How much of a timer its children covered, even where they overlap. */
export class Coverage {
  private open = 0;
  private since = 0;
  private closedMs = 0;
  /** Set once the timer has ended, after which its children change nothing. */
  private finalMs: number | undefined = undefined;
  private gaps: Set<Gap> | undefined = undefined;

  at(now: number): number {
    return this.finalMs ?? this.closedMs + (this.open > 0 ? now - this.since : 0);
  }

  close(now: number): void {
    this.finalMs = this.at(now);
  }

  start(now: number): void {
    if (this.open++ === 0) this.since = now;
  }

  end(now: number): void {
    if (--this.open === 0) this.closedMs += now - this.since;
  }

  /** Ends a child for the time being. `resume` or `forget` must follow. */
  suspend(now: number): Gap {
    this.end(now);
    const gap = { since: now, coveredMs: this.at(now) };
    this.gaps = (this.gaps ?? new Set()).add(gap);
    return gap;
  }

  /** The child has been running all along. */
  resume(gap: Gap, now: number): void {
    this.forget(gap);
    this.closedMs += now - gap.since - (this.at(now) - gap.coveredMs);
    this.start(now);
    for (const other of this.gaps ?? []) {
      if (other.since >= gap.since) Object.assign(other, { since: now, coveredMs: this.at(now) });
    }
  }

  forget(gap: Gap): void {
    this.gaps?.delete(gap);
  }
}
