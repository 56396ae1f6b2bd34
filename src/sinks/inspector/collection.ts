import { type CallTree, flatten } from '../../aggregation/profile/call-tree.js';
import { Profile, type RouteProfile, routeTitle } from '../../aggregation/profile/profile.js';
import { errorOf, type RequestRecord } from '../../metrics/model/record.js';
import { detachedHost } from '../../metrics/model/sink.js';
import { paced } from '../../support/pace.js';
import { inRootScope } from '../../support/root-scope.js';
import { defaultServiceName } from '../../support/service-name.js';
import { MANY_CALLS, type Overview, type RouteDetail, type RouteSummary } from './data.js';
import { History } from './history.js';
import { monitorProcess } from './process-monitor.js';
import { RequestLists } from './requests.js';

const MAX_RUNNING_SHOWN = 100;
const MAX_KEPT_SHOWN = 10;

/** All that the inspector knows. */
export class Collection {
  host = detachedHost;
  isPaused = false;
  readonly requests = new RequestLists();
  readonly process = inRootScope(monitorProcess);
  private readonly since = Date.now();
  private readonly service = defaultServiceName();
  private readonly profile = new Profile({ report: (error) => this.host.report(error) });
  private readonly histories = new Map<RouteProfile, History>();

  add(records: readonly RequestRecord[]): void {
    if (this.isPaused) return;
    for (const record of records) {
      const route = this.profile.add(record);
      this.requests.add(record);
      if (record.part === 'main')
        this.historyOf(route).add(record.durationMs, errorOf(record) !== undefined);
    }
  }

  /** The `Overview` as JSON, most of which is made a route at a time. */
  async overviewJson(): Promise<string> {
    const routes: string[] = [];
    await paced(this.profile.routes.values(), (route) => {
      routes.push(JSON.stringify(this.summarize(route, route.root.toTree())));
    });
    return `{"routes":[${routes.join()}],${JSON.stringify(this.restOfOverview()).slice(1)}`;
  }

  private restOfOverview(): Omit<Overview, 'routes'> {
    const running = this.host.running();
    return {
      service: this.service,
      isPaused: this.isPaused,
      since: this.since,
      requests: this.requests.summaries(),
      running: running.slice(0, MAX_RUNNING_SHOWN).map((each) => ({
        id: each.id,
        title: routeTitle(each),
        ageMs: each.ageMs,
        timers: each.timers,
      })),
      runningCount: running.length,
      process: this.process.samples,
      health: this.host.vitals().counters,
    };
  }

  route(title: string): RouteDetail | undefined {
    const route = this.profile.routes.get(title);
    if (!route) return undefined;
    const tree = route.root.toTree();
    return {
      ...this.summarize(route, tree),
      tree,
      counters: [...route.counters].map(([name, total]) => ({ name, total })),
      kept: this.requests.ofRoute(title).slice(0, MAX_KEPT_SHOWN),
    };
  }

  private summarize(route: RouteProfile, tree: CallTree): RouteSummary {
    const { name: title, calls: requests, errors, totalMs, p50, p95, p99 } = tree;
    const timers = flatten(tree)
      .slice(1)
      .map(({ node }) => node);
    const allSelfMs = timers.reduce((sum, { selfMs }) => sum + selfMs, tree.selfMs);
    const [hottest] = timers.toSorted((a, b) => b.selfMs - a.selfMs);
    return {
      title,
      requests,
      errors,
      totalMs,
      p50,
      p95,
      p99,
      hottest: hottest ? { name: hottest.name, share: hottest.selfMs / (allSelfMs || 1) } : null,
      hasRepeats: timers.some(({ mostCalls }) => mostCalls >= MANY_CALLS),
      ...this.historyOf(route).read(this.since),
    };
  }

  private historyOf(route: RouteProfile): History {
    const history = this.histories.get(route) ?? new History();
    this.histories.set(route, history);
    return history;
  }
}
