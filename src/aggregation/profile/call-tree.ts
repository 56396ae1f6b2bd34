/** A timer at one place in a route's call tree, or at the root the route itself. Times are in ms. */
export interface CallTree {
  readonly name: string;
  readonly calls: number;
  readonly errors: number;
  readonly totalMs: number;
  readonly selfMs: number;
  readonly minMs: number;
  readonly maxMs: number;
  /** For a period other than `all`, only the root has quantiles. They are 0 where there are none. */
  readonly p50: number;
  readonly p95: number;
  readonly p99: number;
  /** The most calls that one request made, of those that one call could have done for. */
  readonly mostCalls: number;
  /** It is a query or an outgoing call, and not one of the app's own timers. */
  readonly isCall: boolean;
  /** Whether its values have shown an N+1. It is missing where the count has to decide. */
  readonly isRepeated?: boolean;
  /** Longest total first. */
  readonly children: readonly CallTree[];
}

/** Depth first, each node with its depth. */
export function flatten(node: CallTree, depth = 0): { node: CallTree; depth: number }[] {
  return [{ node, depth }, ...node.children.flatMap((child) => flatten(child, depth + 1))];
}

/**
 * `flatten`, with each node's self time as a share of the route's time. Calls may overlap, so the shares
 * may add up to more than 1, but none counts for longer than its parent had any child running.
 */
export function withShares(tree: CallTree): { node: CallTree; depth: number; share: number }[] {
  const rows = flatten(tree);
  // The background has no duration of its own.
  const wholeMs = tree.totalMs || rows.reduce((sum, { node }) => sum + node.selfMs, 0) || 1;
  const limits = [wholeMs];
  return rows.map(({ node, depth }) => {
    const limit = limits[depth] as number;
    limits[depth + 1] = node.calls > 0 ? Math.min(node.totalMs - node.selfMs, limit) : limit;
    return { node, depth, share: Math.min(node.selfMs, limit) / wholeMs };
  });
}
