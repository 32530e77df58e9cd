// A pointer that is written out as text or bytes may be read back, as through a pipe or a log of addresses.

/** A conversion of `printf`: its flags, width and precision, its length, and its letter. */
const CONVERSION = /%([-+ #0'\d.*$]*)(hh|h|ll|[lqLjzt])?([a-zA-Z%])/g;
const TAKES_NO_REGISTER = /[aefg%m]/i;

/** Which of the arguments after a format it prints as whole words, counting those in general registers. */
export function wordsPrintedBy(format: string): number[] {
  const positions: number[] = [];
  let position = 0;
  for (const [, flags, length = 'h', letter] of format.matchAll(CONVERSION)) {
    position += flags.split('*').length - 1;
    if (TAKES_NO_REGISTER.test(letter)) continue;
    if (letter === 'p' || (/[diouxX]/.test(letter) && !length.startsWith('h'))) positions.push(position);
    position++;
  }
  return positions;
}
