// What to do about a call that repeats. The inspector's page imports this too, so it uses nothing of Node.

export const REMEDIES = {
  queries: 'Do it for all the items in one call, as with a JOIN, WHERE id IN (…) or a batch.',
  outgoing: 'Ask for all the items in one call.',
  added: 'Remove the call, or get its data from one that the route makes already.',
};
