import { increment } from 'reqstats';

export default defineEventHandler(() => {
  increment('views');
  return 'ok';
});
