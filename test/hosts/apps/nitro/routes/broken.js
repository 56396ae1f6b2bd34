export default defineEventHandler(() => {
  throw new RangeError('broken');
});
