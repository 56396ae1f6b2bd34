import type { JSX } from 'preact';
import type { Overview } from '../data.js';
import { linkTo } from './location.js';
import { Empty, RequestTable } from './parts.js';

const LISTS = { recent: 'Recent', slowest: 'Slowest', failed: 'Failed' };

export function RequestsView({
  overview,
  list,
}: {
  overview: Overview;
  list: string;
}): JSX.Element {
  const shown = (Object.hasOwn(LISTS, list) ? list : 'recent') as keyof typeof LISTS;
  const requests = overview.requests[shown];
  return (
    <>
      <div class="heading">
        <h1>Requests</h1>
        <nav aria-label="Lists" class="segments">
          {Object.entries(LISTS).map(([key, name]) => (
            <a
              key={key}
              href={linkTo('requests', key)}
              aria-current={key === shown ? 'page' : undefined}
            >
              {name}
            </a>
          ))}
        </nav>
      </div>
      <p class="muted">Open one to see its waterfall. Pause to keep the list still.</p>
      {requests.length > 0 ? (
        <RequestTable requests={requests} />
      ) : (
        <Empty title={shown === 'failed' ? 'No request has failed' : 'No requests yet'} />
      )}
    </>
  );
}
