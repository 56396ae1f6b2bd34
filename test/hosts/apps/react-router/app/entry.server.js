export { instrumentations } from './instrumentations.js';

export default (_request, status) => new Response('page', { status });
