import type { FastifyInstance } from 'fastify';
import { invalidConfig } from '../../metrics/model/options.js';

/** What `app.register()` takes. It names no type of Fastify's, so it fits any copy, such as NestJS's own. */
export type Plugin = (app: object, options: object, done: (error?: Error) => void) => void;

const FASTIFYS_OWN = ['prefix', 'logLevel', 'logSerializers'];

/** `isShared` lets its hooks reach the scope that registers it, as `fastify-plugin` does. */
export function plugin(
  name: string,
  isShared: boolean,
  setUp: (app: FastifyInstance) => void,
): Plugin {
  const load: Plugin = (app, options, done) => {
    const misplaced = Object.keys(options).filter((key) => !FASTIFYS_OWN.includes(key));
    try {
      if (misplaced.length > 0) {
        throw invalidConfig(
          `register() was given ${misplaced.join(', ')}, which ${name}() never sees. Write app.register(metrics(sink, options)).`,
        );
      }
      setUp(app as FastifyInstance);
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
  return Object.assign(load, {
    [Symbol.for('skip-override')]: isShared,
    [Symbol.for('fastify.display-name')]: `reqstats ${name}`,
  });
}
