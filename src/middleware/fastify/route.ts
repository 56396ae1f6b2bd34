import type { FastifyReply, FastifyRequest } from 'fastify';
import { joinRoute, RequestRoute } from '../http/route.js';

/** Fastify chooses the route before any hook runs, so even a rejected request has it. */
export class FastifyRoute extends RequestRoute {
  readonly hasRoute = true;
  private readonly template: string | undefined;

  constructor(request: FastifyRequest, reply: FastifyReply) {
    super(reply.raw);
    // Later, `callNotFound` may have swapped it.
    const { url } = request.routeOptions;
    const { prefix } = request.server;
    this.template = url && url === `${prefix}/` ? joinRoute(prefix, '/') : url;
  }

  protected ran(): string | undefined {
    return this.template;
  }
}
