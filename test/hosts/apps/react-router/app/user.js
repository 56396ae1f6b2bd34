import { increment } from 'reqstats';

export function loader() {
  increment('views');
  return new Response('ok');
}
