import {
  adjustGauge,
  increment,
  type Labels,
  label,
  type MetricName,
  startTimer,
  time,
} from 'reqstats';

interface Order {
  plan: string;
  items?: number;
}
declare const [order, labels, text]: [Order, Labels, string];

increment('orders', order);
increment(text, 2, order);
adjustGauge('open', 1, order);
label(order);
startTimer('a', order).finish(order);
export const result: Promise<number> = time('a', async () => 1, order);
export const named: number = time<'a', number>('a', () => 1, labels);
export const count = <N extends string>(name: MetricName<N>) => increment<N>(name, labels);
// @ts-expect-error
increment('orders', { order });
// @ts-expect-error
increment('orders', 1, ['a']);
// @ts-expect-error
increment('orders', 1, () => order);
// @ts-expect-error
increment('orders', '2');
