export function GET() {
  throw new RangeError('broken');
}
