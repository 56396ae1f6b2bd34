export function loader() {
  throw new RangeError('broken');
}
