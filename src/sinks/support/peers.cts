// CommonJS in both builds: a literal require() loads a package only when its sink is chosen, and
// inside a try block it lets a bundler pass over the packages that are not installed.

export type PeerName =
  | 'reqstats/sinks'
  | 'prom-client'
  | 'prom-client/lib/registry'
  | 'google-auth-library'
  | '@google-cloud/monitoring'
  | 'google-gax'
  | 'hot-shots'
  | 'unix-dgram'
  | '@opentelemetry/api';

export function tryRequire(name: PeerName): { loaded: unknown } | { error: unknown } {
  try {
    switch (name) {
      case 'reqstats/sinks':
        // Only its inspector, which is as large as all other sinks together.
        return { loaded: require('../../inspector/index.js') };
      case 'prom-client':
        return { loaded: require('prom-client') };
      case 'prom-client/lib/registry':
        return { loaded: require('prom-client/lib/registry') };
      case 'google-auth-library':
        return { loaded: require('google-auth-library') };
      case 'hot-shots':
        return { loaded: require('hot-shots') };
      case '@opentelemetry/api':
        return { loaded: require('@opentelemetry/api') };
      case '@google-cloud/monitoring':
        return { loaded: require('@google-cloud/monitoring') };
      case 'unix-dgram':
        // It is an optional dependency of hot-shots.
        return {
          loaded: require(require.resolve(name, { paths: [require.resolve('hot-shots')] })),
        };
      case 'google-gax': {
        // It must be the client's own copy, which a strict package manager hides from others.
        const paths = [require.resolve('@google-cloud/monitoring')];
        return { loaded: require(require.resolve(name, { paths })) };
      }
    }
  } catch (error) {
    return { error };
  }
}
