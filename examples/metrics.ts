// With this list, the compiler checks every name and label that the shop records.
export type Table = 'products' | 'orders' | 'sales';

declare module 'reqstats' {
  interface Metrics {
    'products.viewed': { type: 'counter'; labels: { category: string } };
    'products.missing': { type: 'counter' };
    'reports.built': { type: 'counter' };
    'stock.synced': { type: 'counter' };
    'prices.sent': { type: 'counter' };
    'prices.watchers': { type: 'gauge' };
    'orders.listed': { type: 'observation' };
    'db.query': { type: 'timer'; labels: { table: Table } };
    'orders.expand': { type: 'timer' };
    'report.load': { type: 'timer' };
    'report.render': { type: 'timer' };
    'rates.fetch': { type: 'timer' };
    'payment.charge': { type: 'timer' };
    'stock.sync': { type: 'timer' };
  }
}
