import { increment } from 'reqstats';

export function GET() {
  increment('views');
  return new Response('ok');
}
