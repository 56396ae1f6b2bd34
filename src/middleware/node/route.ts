import type { ServerResponse } from 'node:http';
import { isPromise } from 'node:util/types';
import { MAX_VALUE_BYTES } from '../../metrics/model/labels.js';
import { ask } from '../../metrics/model/options.js';
import { copyText, quote } from '../../support/text.js';
import { RequestRoute, type RouteMount } from '../http/route.js';

type Args = [req: object, res: ServerResponse];
type Namer = (...args: Args) => unknown;

/** Plain Node has no router to follow, so the option `route` is asked. */
export class NamedRoute extends RequestRoute {
  hasRoute = false;
  /** From the first mount that has the option. */
  private askApp: (() => string | undefined) | undefined = undefined;

  constructor(private readonly args: Args) {
    super(args[1]);
  }

  override passed(mount: RouteMount): void {
    const { route } = mount.options as { route?: Namer };
    if (!route) return;
    this.askApp ??= () => ask(mount, 'route', (...args) => checked(route(...args)), this.args);
  }

  protected ran(): string | undefined {
    const template = this.askApp?.();
    this.hasRoute = template !== undefined;
    return template;
  }
}

function checked(answer: unknown): string | undefined {
  if (!answer) return undefined;
  if (typeof answer === 'string') return copyText(answer, MAX_VALUE_BYTES);
  // `ask` knows what to do with a promise.
  if (isPromise(answer)) return answer as never;
  throw new TypeError(`it must return a template such as '/users/:id', not ${quote(answer)}`);
}
