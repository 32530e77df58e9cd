/** Pieces of a program: a header, and two translation units that include it. The second may become a library. */
export class Source {
  readonly header: string[] = [];
  readonly units: readonly [string[], string[]] = [[], []];
}
