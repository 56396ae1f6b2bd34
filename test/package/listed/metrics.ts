import 'reqstats';

declare module 'reqstats' {
  interface Metrics {
    'orders.placed': { type: 'counter'; labels: { plan: 'free' | 'pro'; region?: string } };
    'pages.viewed': { type: 'counter' };
    'queue.depth': { type: 'gauge'; labels: { queue: string } };
    'cart.items': { type: 'observation' };
    'db.query': { type: 'timer'; labels: { table: 'users' | 'orders'; cached: boolean } };
    render: { type: 'timer' };
  }
}
