import type { JSX } from 'preact';
import { linkTo } from '../location.js';
import { Empty, RequestTable, Segments, type ViewProps } from '../parts.js';

const LISTS = {
  recent: ['Recent', 'No requests yet'],
  slowest: ['Slowest', 'No requests yet'],
  failed: ['Failed', 'No request has failed'],
  caught: ['Asked for', "None yet. Ask for the next request on a route's page."],
} as const;

export function RequestsView({ data, of: list }: ViewProps<'requests'>): JSX.Element {
  const shown = (Object.hasOwn(LISTS, list) ? list : 'recent') as keyof typeof LISTS;
  return (
    <>
      <div class="heading">
        <h1>Requests</h1>
        <Segments
          name="Lists"
          links={Object.entries(LISTS).map(([key, [name]]) => [
            name,
            linkTo('requests', key),
            key === shown,
          ])}
        />
      </div>
      <p class="muted">
        Open one to see its waterfall. Each route keeps its own slowest and failed ones too.
      </p>
      {data[shown].length > 0 ? (
        <RequestTable requests={data[shown]} />
      ) : (
        <Empty title={LISTS[shown][1]} />
      )}
    </>
  );
}
