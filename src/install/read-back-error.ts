/** The rewriter has made a mistake. Nothing may be written. */
export class ReadBackError extends Error {
  override name = 'ReadBackError';
}

export function expect(condition: boolean, problem: () => string): asserts condition {
  if (!condition) throw new ReadBackError(`the hardened file fails its read-back: ${problem()}`);
}
