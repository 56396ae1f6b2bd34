// The inspector's page imports this too, so it uses nothing of Node.

/** A function, and a line of its file. */
export interface Place {
  name: string;
  file: string;
  line: number;
  /** The app's line that led to this one. */
  caller?: Place;
}

export function placeText({ file, line }: Place): string {
  return `${file}:${line}`;
}
