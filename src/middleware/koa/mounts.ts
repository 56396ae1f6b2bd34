import { UNKNOWN_MOUNT } from '../http/route.js';

/** What koa-mount changes, and what tells that a request has been answered. */
export interface MountedContext {
  res: { headersSent: boolean; statusCode: number };
  path: string;
  originalUrl: string;
  response: object;
  body?: unknown;
  respond?: boolean | undefined;
}

/** One pass into koa-mount. */
interface Pass {
  /** With those of the mounts around it. */
  readonly template: string;
  readonly outerPath: string;
  readonly innerPath: string;
  /** The state of the answer as it came in. */
  readonly before: unknown[];
}

/**
 * Follows koa-mount by what it does to `ctx.path`. Each mount sets it on the way in and on the way
 * out. One that passes the request on also sets it then, just as if it were on its way out.
 */
export class KoaMounts {
  private readonly inside: Pass[] = [];
  /** In the order in which they first put the outer path back. */
  private readonly left: Pass[] = [];
  private answered: Pass | undefined = undefined;
  private pathChanges = 0;

  constructor(private readonly ctx: MountedContext) {}

  get prefix(): string {
    return this.inside.at(-1)?.template ?? '';
  }

  enter(mountPath: string, outerPath = this.ctx.path, around = this.prefix): void {
    const template = around + mountPath.replace(/\/$/, '');
    const innerPath = outerPath.slice(mountPath.length) || '/';
    this.inside.push({ template, outerPath, innerPath, before: this.answerNow() });
  }

  /** For `metrics()` inside a mount. Only the innermost prefix is kept, and it stays set. */
  enterEarlier(mountPath: string): void {
    const { originalUrl, path } = this.ctx;
    const [original = ''] = originalUrl.split('?');
    if (original === path) return;
    const isWhole = original === mountPath + path || (original === mountPath && path === '/');
    if (isWhole) this.enter(mountPath, original);
    else this.enter(mountPath, mountPath + path, UNKNOWN_MOUNT);
    this.pathChanges++;
  }

  pathChanged(): void {
    const { path } = this.ctx;
    const isTheirs = ({ innerPath, outerPath }: Pass): boolean =>
      path === innerPath || path === outerPath;
    if (this.inside.some(isTheirs) || this.left.some(isTheirs)) this.pathChanges++;
    const pass = this.inside.at(-1);
    if (pass?.outerPath !== path) return;
    this.inside.pop();
    this.left.push(pass);
    if (this.answerNow().some((part, i) => part !== pass.before[i])) this.answered ??= pass;
  }

  /** The mount that answered or threw, or that has the request now. */
  answering(): Pass | undefined {
    const { left, ctx } = this;
    const pass = this.answered ?? this.inside.at(-1);
    if (pass || ctx.res.statusCode < 400) return pass;
    // Those that passed it on left first, and each made a change beyond the two of every mount.
    return left[this.pathChanges - 2 * left.length];
  }

  private answerNow(): unknown[] {
    const { res, response, body, respond } = this.ctx;
    // Koa presets 404, and only its private flag tells that from a 404 that was chosen.
    return [
      res.statusCode,
      Reflect.get(response, '_explicitStatus'),
      res.headersSent,
      body,
      respond,
    ];
  }
}
